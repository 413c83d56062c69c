"""`cycle-ucb`: play the best cycle for optimistic means, and replan every round.

With the optimistic means u of `kl-ucb`, let i and k be the two best arms by u_j + f_j(1). After m
plays of i, rest on k once the next play of i would earn less than the cycle's average:

    u_i + f_i(m + 1) < (m·u_i + F_i(m) + u_k + f_k(1)) / (m + 1).

F_i is concave, so this m has the best long-run average. The paper's threshold leaves out what the
rest restores.

`lookahead=True` takes the optimistic means of `posterior`. It also fits the last few cycles to the
rounds that are left: it splits them into the best number of equal runs, the longer ones first.

Guarantee: none is proved. Measured regret grows like √T, against T^(2/3) for `periodic-commit`.
"""

from typing import NamedTuple

import numpy as np

from agents.algorithms._parts.arm_stats import ArmStats, base_reward_stats, kl_index, record_reward
from agents.algorithms._parts.posterior import Posterior, note, optimistic_mean, uniform_prior
from agents.compiled import Algorithm, Floats, Ints, argmax, flag, kernel
from fidelity_gym import Problem

_LAST_CYCLES = 8


class CycleUcb(NamedTuple):
    lookahead: bool
    fair_share: float
    fidelity: Floats
    cumulative: Floats
    stats: ArmStats
    openings: Floats  # u_j + f_j(1)
    run: Ints  # the last arm and its streak
    belief: Posterior


def start(problem: Problem, *, lookahead: bool = False) -> CycleUcb:
    n_arms = problem.n_arms
    return CycleUcb(
        flag("lookahead", lookahead),
        problem.horizon / n_arms,
        problem.fidelity,
        problem.cumulative,
        base_reward_stats(problem),
        np.full(n_arms, np.inf),
        np.zeros(2, np.int64),
        uniform_prior(problem),
    )


@kernel
def choose(state: CycleUcb, t: int, key: int) -> int:
    openings, arm, m = state.openings, state.run[0], state.run[1]
    left = state.fidelity.shape[1] - t
    for j in range(len(openings) if state.lookahead else 0):
        openings[j] = optimistic_mean(state.belief, state.stats, j, left) + state.fidelity[j, 0]
    if t == 0:
        return argmax(openings, t, key)
    own = openings[arm]
    openings[arm] = -np.inf
    rival = argmax(openings, t, key)
    openings[arm] = own
    u, rest = own - state.fidelity[arm, 0], openings[rival]
    if state.lookahead and left < _LAST_CYCLES * (m + 1) and own >= rest:
        return arm if _longest_run(state.cumulative[arm], rest - u, m + left, m) > m else rival
    average = (m * u + state.cumulative[arm, m] + rest) / (m + 1)
    return arm if u + state.fidelity[arm, m] > average else rival


@kernel
def _longest_run(cumulative: Floats, rest: float, rounds: int, near: int) -> int:
    """The longest run of the best plan for `rounds`, among those whose runs are about `near` long.

    A plan alternates runs and single rests, each of which earns `rest` more than a base reward.
    """
    longest, top, middle = 0, -np.inf, 2 * rounds // (near + 1)
    for parts in range(max(middle - 3, 1), min(middle + 2, rounds) + 1):
        runs, rests = (parts + 1) // 2, parts // 2
        length, longer = divmod(rounds - rests, runs)
        last = length + (longer > 0)
        value = rests * rest + (runs - longer) * cumulative[length] + longer * cumulative[last]
        if value > top + 1e-9:
            longest, top = last, value
    return longest


@kernel
def learn(state: CycleUcb, t: int, arm: int, base: float, reward: float, key: int) -> None:
    record_reward(state.stats, arm, base)
    if state.lookahead:
        note(state.belief, arm, base)
    else:
        state.openings[arm] = kl_index(state.stats, arm, state.fair_share) + state.fidelity[arm, 0]
    state.run[0], state.run[1] = arm, state.run[1] + 1 if arm == state.run[0] else 1


ALGORITHM = Algorithm("cycle-ucb", start, choose, learn, ("decreasing subscription",))
