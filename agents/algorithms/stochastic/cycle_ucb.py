"""`cycle-ucb`: play the best cycle for optimistic means, and replan every round.

For a decreasing subscription. With the optimistic means u of `kl-ucb`, let i and k be the two best
arms by u_j + f_j(1). After m plays of i, play k once, to restart the streak, if the next play of i
would earn less than the cycle's average:

    u_i + f_i(m + 1) < (m·u_i + F_i(m) + u_k + f_k(1)) / (m + 1).

F_i is concave, so this m has the best long-run average. The paper's threshold leaves out the bonus
that a restart restores.

`lookahead=True` uses optimistic means that shrink with the rounds that are left. It also fits the
last few cycles to those rounds: it splits them into the best number of equal runs, longest first.

Guarantee: none is proved. Measured regret grows like √T, against T^(2/3) for `periodic-commit`.
Revision 2: unbounded rewards may lie at any level.
"""

from typing import NamedTuple

import numpy as np

from agents.algorithms._parts.arm_stats import (
    ArmStats,
    base_reward_stats,
    kl_index,
    revised_for_unbounded_rewards,
)
from agents.algorithms._parts.posterior import (
    Posterior,
    forget_rewards,
    optimistic_mean,
    prior_belief,
    update_belief,
)
from agents.compiled import Algorithm, Floats, Ints, argmax, flag, kernel
from fidelity_gym import Problem

_LAST_CYCLES = 8


class CycleUcb(NamedTuple):
    lookahead: bool
    horizon_per_arm: float
    fidelity: Floats
    cumulative: Floats
    stats: ArmStats
    first_plays: Floats  # u_j + f_j(1)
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
        prior_belief(problem),
    )


@kernel
def choose(state: CycleUcb, t: int, key: int) -> int:
    first_plays, arm, m = state.first_plays, state.run[0], state.run[1]
    left = state.fidelity.shape[1] - t
    if state.lookahead:
        for j in range(len(first_plays)):
            mean = optimistic_mean(state.belief, state.stats, j, left)
            first_plays[j] = mean + state.fidelity[j, 0]
    if t == 0:
        return argmax(first_plays, t, key)
    own = first_plays[arm]
    first_plays[arm] = -np.inf
    rival = argmax(first_plays, t, key)
    first_plays[arm] = own
    u, rest = own - state.fidelity[arm, 0], first_plays[rival]
    if state.lookahead and left < _LAST_CYCLES * (m + 1) and own >= rest:
        return arm if _longest_run(state.cumulative[arm], rest - u, m + left, m) > m else rival
    average = (m * u + state.cumulative[arm, m] + rest) / (m + 1)
    return arm if u + state.fidelity[arm, m] > average else rival


@kernel
def _longest_run(cumulative: Floats, rest: float, rounds: int, near: int) -> int:
    """The longest run of the best plan for `rounds`, among those whose runs are about `near` long.

    A plan alternates runs with single plays of another arm. Each of those earns `rest` more than
    the base reward of the runs' arm.
    """
    longest, top, usual_parts = 0, -np.inf, 2 * rounds // (near + 1)
    for parts in range(max(usual_parts - 3, 1), min(usual_parts + 2, rounds) + 1):
        runs, rests = (parts + 1) // 2, parts // 2
        short, long_runs = divmod(rounds - rests, runs)
        long = short + 1 if long_runs else short
        value = rests * rest + (runs - long_runs) * cumulative[short] + long_runs * cumulative[long]
        if value > top + 1e-9:
            longest, top = long, value
    return longest


@kernel
def learn(state: CycleUcb, t: int, arm: int, base: float, reward: float, key: int) -> None:
    update_belief(state.belief, state.stats, arm, base)
    if not state.lookahead:
        mean = kl_index(state.stats, arm, state.horizon_per_arm)
        state.first_plays[arm] = mean + state.fidelity[arm, 0]
    state.run[1] = state.run[1] + 1 if arm == state.run[0] else 1
    state.run[0] = arm


@kernel
def forget(state: CycleUcb, arm: int) -> None:
    """Drop the rewards seen from `arm`."""
    forget_rewards(state.belief, state.stats, arm)
    state.first_plays[arm] = np.inf


ALGORITHM = Algorithm(
    "cycle-ucb",
    start,
    choose,
    learn,
    ("decreasing subscription",),
    revision=revised_for_unbounded_rewards,
)
