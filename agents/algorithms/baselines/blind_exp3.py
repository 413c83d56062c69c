"""`blind-exp3`: `exp3` on total rewards. A baseline that knows nothing of fidelity.

No guarantee.
"""

import numpy as np

from agents.algorithms.paper import exp3
from agents.algorithms.paper.exp3 import Exp3, choose
from agents.compiled import Algorithm, kernel, read_only
from fidelity_gym import Problem


def start(problem: Problem, *, eta: float | None = None) -> Exp3:
    return exp3.start(problem, eta=eta)._replace(offsets=read_only(np.zeros(problem.n_arms)))


@kernel
def learn(state: Exp3, t: int, arm: int, base: float, reward: float, key: int) -> None:
    exp3.learn(state, t, arm, reward, reward, key)


ALGORITHM = Algorithm("blind-exp3", start, choose, learn, unit_rewards=True, needs_table=False)
