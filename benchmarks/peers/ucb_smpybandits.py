"""SMPyBandits' UCB, with nothing around it but a coin flip."""

import random
import time

from SMPyBandits.Policies import UCB
from task import MEANS, OFFSETS, rounds

policy, rng = UCB(len(MEANS)), random.Random(0)
policy.startGame()
start = time.perf_counter()
for _ in range(rounds()):
    arm = policy.choice()
    policy.getReward(arm, (rng.random() < MEANS[arm]) + OFFSETS[arm])
print(rounds() / (time.perf_counter() - start))
