"""`cycle-ucb`: play the best cycle for optimistic means, and replan every round.

With the optimistic means u of `kl-ucb`, let i and k be the two best arms by u_j + f_j(1). After m
plays of i, rest on k once the next play of i would earn less than the cycle's average:

    u_i + f_i(m + 1) < (m·u_i + F_i(m) + u_k + f_k(1)) / (m + 1).

F_i is concave, so this m has the best long-run average. The paper's threshold leaves out what the
rest restores.

Guarantee: none is proved. Measured regret grows like √T, against T^(2/3) for `periodic-commit`.
"""

from typing import NamedTuple

import numpy as np

from agents.algorithms._tally import Tally, count, empty_tally, kl_index
from agents.compiled import Algorithm, Floats, Ints, argmax, kernel
from fidelity_gym import Problem


class CycleUcb(NamedTuple):
    fair_share: float
    fidelity: Floats
    cumulative: Floats
    tally: Tally
    openings: Floats  # u_j + f_j(1)
    run: Ints  # the last arm and its streak


def start(problem: Problem) -> CycleUcb:
    n_arms = problem.n_arms
    return CycleUcb(
        problem.horizon / n_arms,
        problem.fidelity,
        problem.cumulative,
        empty_tally(n_arms),
        np.full(n_arms, np.inf),
        np.zeros(2, np.int64),
    )


@kernel
def choose(state: CycleUcb, t: int, key: int) -> int:
    openings, arm, m = state.openings, state.run[0], state.run[1]
    if t == 0:
        return argmax(openings, t, key)
    own = openings[arm]
    openings[arm] = -np.inf
    rival = argmax(openings, t, key)
    openings[arm] = own
    optimistic = own - state.fidelity[arm, 0]
    average = (m * optimistic + state.cumulative[arm, m] + openings[rival]) / (m + 1)
    return arm if optimistic + state.fidelity[arm, m] > average else rival


@kernel
def learn(state: CycleUcb, t: int, arm: int, base: float, reward: float, key: int) -> None:
    count(state.tally, arm, base)
    state.openings[arm] = kl_index(state.tally, arm, state.fair_share) + state.fidelity[arm, 0]
    state.run[0], state.run[1] = arm, state.run[1] + 1 if arm == state.run[0] else 1


ALGORITHM = Algorithm("cycle-ucb", start, choose, learn, ("decreasing subscription",))
