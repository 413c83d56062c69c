"""river's UCB, with nothing around it but a coin flip."""

import random
import time

from river import bandit
from task import MEANS, OFFSETS, rounds

policy, arms, rng = bandit.UCB(delta=1, seed=0), list(range(len(MEANS))), random.Random(0)
start = time.perf_counter()
for _ in range(rounds()):
    arm = policy.pull(arms)
    policy.update(arm, (rng.random() < MEANS[arm]) + OFFSETS[arm])
print(rounds() / (time.perf_counter() - start))
