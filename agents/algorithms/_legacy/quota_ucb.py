"""`quota-ucb`: give each arm a quota of the plays in every window of m rounds.

A cycle of m rounds with n_j plays of arm j pays f_j(n_j) for every one of them, in any order. So
for optimistic means u, choose the quotas n, which sum to m, that maximise

    Σ_j  F_j(n_j) + (T/m − 1)·n_j·f_j(n_j) + (T/m)·n_j·u_j.

Each round, play the arm that is furthest below its quota. Choose again when an arm's plays have
grown by a quarter. Above m = 256, quotas are multiples of m/256.

Guarantee: none. It learns the best cycle of m rounds, and the optimum may have another length.
`approximate-planner` searches cycles of all lengths.
Revision 2: unbounded rewards may lie at any level.
"""

from typing import Any, NamedTuple

import numpy as np

from agents.algorithms._parts.arm_stats import (
    ArmStats,
    base_reward_stats,
    revised_for_unbounded_rewards,
)
from agents.algorithms._parts.posterior import (
    Posterior,
    optimistic_mean,
    prior_belief,
    untried_arm,
    update_belief,
)
from agents.compiled import Algorithm, Floats, Ints, argmax, compiled, kernel, read_only, uniform
from fidelity_gym import Problem

_MOST_SHARES = 256


class QuotaUcb(NamedTuple):
    horizon: int
    sizes: Ints  # the plays that 0, 1, 2, … shares of a window hold
    bonuses: Floats  # what each arm earns a window with so many shares
    stats: ArmStats
    belief: Posterior
    history: Any
    quotas: Ints
    replan_at: Ints  # for each arm, the count at which the quotas are stale
    stale: Ints
    shortfalls: Floats


def start(problem: Problem) -> QuotaUcb:
    n_arms, horizon = problem.n_arms, problem.horizon
    window = problem.max_count
    sizes = np.linspace(0, window, min(window, _MOST_SHARES) + 1).round().astype(np.int64)
    first, later = problem.cumulative[:, sizes], sizes * problem.fidelity[:, sizes - 1]
    average_window = later + (first - later) * window / horizon
    return QuotaUcb(
        horizon,
        read_only(sizes),
        read_only(np.ascontiguousarray(average_window)),
        base_reward_stats(problem),
        prior_belief(problem, damping=415),
        problem.history(),
        np.zeros(n_arms, np.int64),
        np.zeros(n_arms, np.int64),
        np.ones(1, np.int64),
        np.zeros(n_arms),
    )


@kernel
def choose(state: QuotaUcb, t: int, key: int) -> int:
    if state.stale[0]:
        untried = untried_arm(state.stats, t, key)
        if untried >= 0:
            return untried
        _set_quotas(state, t, key)
        state.stale[0] = 0
    for arm in range(len(state.quotas)):
        state.shortfalls[arm] = state.quotas[arm] - state.history.plays[arm]
    return argmax(state.shortfalls, t, key)


@compiled
def _set_quotas(state: QuotaUcb, t: int, key: int) -> None:
    """A knapsack: best[s] is the most that the arms so far earn with s shares."""
    n_arms, shares = len(state.quotas), len(state.sizes) - 1
    best, taken = np.full(shares + 1, -np.inf), np.zeros((n_arms, shares + 1), np.int64)
    best[0], size = 0.0, state.sizes[-1] / shares
    for arm in range(n_arms):
        mean = optimistic_mean(state.belief, state.stats, arm, state.horizon - t)
        mean += 1e-9 * uniform(key, t, 1 + arm)  # only breaks ties
        for total in range(shares, 0, -1):
            for own in range(1, total + 1):
                value = best[total - own] + own * size * mean + state.bonuses[arm, own]
                if value > best[total]:
                    best[total], taken[arm, total] = value, own
    for arm in range(n_arms - 1, -1, -1):
        state.quotas[arm] = state.sizes[taken[arm, shares]]
        state.replan_at[arm] = state.stats.counts[arm] + state.stats.counts[arm] // 4 + 1
        shares -= taken[arm, shares]


@kernel
def learn(state: QuotaUcb, t: int, arm: int, base: float, reward: float, key: int) -> None:
    update_belief(state.belief, state.stats, arm, base)
    state.history.advance(arm)
    state.stale[0] = state.stats.counts[arm] >= state.replan_at[arm]


ALGORITHM = Algorithm(
    "quota-ucb", start, choose, learn, ("general window",), revision=revised_for_unbounded_rewards
)
