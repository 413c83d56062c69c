"""`blind-ucb`: `ucb` on total rewards, with no offset. A baseline that knows nothing of fidelity.

Its radius is that of `ucb`, not doubled for rewards in [0, 2], so that the two differ only in
what they know. No guarantee.
"""

import numpy as np

from agents.algorithms.paper import ucb
from agents.algorithms.paper.ucb import Ucb, choose
from agents.compiled import Algorithm, kernel, read_only
from fidelity_gym import Problem


def start(problem: Problem, *, alpha: float = 2.0) -> Ucb:
    return ucb.start(problem, alpha=alpha)._replace(offsets=read_only(np.zeros(problem.n_arms)))


@kernel
def learn(state: Ucb, t: int, arm: int, base: float, reward: float, key: int) -> None:
    ucb.learn(state, t, arm, reward, reward, key)


ALGORITHM = Algorithm("blind-ucb", start, choose, learn, needs_table=False)
