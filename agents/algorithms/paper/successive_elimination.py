"""`successive-elimination`: the gap-dependent exploration that sections 6.2 and 7.2 mention.

Sweep s plays every surviving arm once. The margin after it is 2√(ln(5Ks²/delta)/s) (Even-Dar,
Mannor and Mansour, 2006), with delta = 1/T by default. Unclipped noise of sd σ multiplies it by 2σ.

- Increasing: rank by mean_j + F_j(T)/T, and drop arms that trail the best by the margin. Commit
  to the last survivor.
- Decreasing subscription: rank by mean_j + f_j(1), and drop arms that trail the second best. Once
  two are left and they are the margin apart, commit to the best periodic plan.

Guarantee: with probability 1 − delta it keeps the right arms, after O(Σ ln(K/(delta·Δ))/Δ²) plays.
Despite the remark in 7.2, regret under decreasing fidelity is still not logarithmic: the period
is chosen from the same few plays, and a wrong one costs a little in every round.
Departure: near-equal arms would be swept for ever, so it commits at the latest when each survivor
has had as many plays as `explore-commit` gives it with the same `rounds`.

Examples:
    >>> from agents.experiments import compare
    >>> results = compare("SubscriptionIncreasing-v0", ["successive-elimination", "random"], 10)
    >>> results.summary()["regret"].round().tolist()
    [176.0, 640.0]
"""

import math
from typing import NamedTuple

import numpy as np

from agents.algorithms._parts.arm_stats import mean, record_reward
from agents.algorithms._parts.explore_then_commit import (
    Commit,
    arms_with,
    commit_to_arm,
    commit_to_cycle,
    is_committed,
    least_played,
    planned_arm,
    plays_each,
    uncommitted,
)
from agents.compiled import Algorithm, Floats, Ints, kernel, positive, read_only
from fidelity_gym import Problem


class Elimination(NamedTuple):
    cycles: bool  # whether it commits to a periodic plan, rather than to one arm
    plays: int  # the most sweeps
    log_level: float
    offsets: Floats
    commit: Commit
    survivors: Ints
    position: Ints  # in the sweep
    n_survivors: Ints


def start(
    problem: Problem, *, delta: float | None = None, rounds: int | None = None
) -> Elimination:
    n_arms, cycles = problem.n_arms, not problem.is_all("increasing")
    delta = 1 / problem.horizon if delta is None else positive("delta", delta, 1)
    return Elimination(
        cycles,
        plays_each(problem, rounds),
        math.log(5 * n_arms / delta),
        read_only(problem.fidelity[:, 0].copy()) if cycles else problem.average_bonus,
        uncommitted(problem),
        np.arange(n_arms),
        np.array([0]),
        np.array([n_arms]),
    )


@kernel
def choose(state: Elimination, t: int, key: int) -> int:
    if is_committed(state.commit):
        return planned_arm(state.commit, t)
    if arms_with(state.commit, 1) < len(state.survivors):
        return least_played(state.commit, t, key)
    return state.survivors[state.position[0]]


@kernel
def learn(state: Elimination, t: int, arm: int, base: float, reward: float, key: int) -> None:
    if is_committed(state.commit):
        return
    record_reward(state.commit.stats, arm, base)
    counts = state.commit.stats.counts
    if counts[arm] == 1:  # the first sweep sets the order
        state.survivors[state.position[0]] = arm
    elif arm != state.survivors[state.position[0]] or arms_with(state.commit, 1) < len(counts):
        return  # a play from a log, which is no part of a sweep
    state.position[0] = (state.position[0] + 1) % state.n_survivors[0]
    if state.position[0] > 0:
        return
    sweeps = counts[arm]
    for survivor in state.survivors[: state.n_survivors[0]]:
        sweeps = min(sweeps, counts[survivor])
    if _eliminate(state, sweeps) or sweeps >= state.plays:
        if state.cycles:
            commit_to_cycle(state.commit, t + 1, key)
        else:
            commit_to_arm(state.commit, t + 1, key)


@kernel
def _eliminate(state: Elimination, sweeps: int) -> bool:
    """Drop the arms that trail. Returns whether the choice is now clear."""
    stats, survivors = state.commit.stats, state.survivors[: state.n_survivors[0]]
    margin = 2 * stats.scale * math.sqrt((state.log_level + 2 * math.log(sweeps)) / sweeps)
    first = second = -np.inf
    for arm in survivors:
        score = mean(stats, arm) + state.offsets[arm]
        first, second = max(first, score), max(second, min(first, score))
    kept = 0
    for arm in survivors:
        if (second if state.cycles else first) - mean(stats, arm) - state.offsets[arm] < margin:
            survivors[kept] = arm
            kept += 1
        else:
            # A mean so low that no final plan uses the arm.
            stats.sums[arm] = min(stats.sums[arm], 0.0) - 2.0 * stats.counts[arm]
    state.n_survivors[0] = kept
    return kept <= 2 and first - second >= margin


ALGORITHM = Algorithm(
    "successive-elimination",
    start,
    choose,
    learn,
    ("increasing subscription", "decreasing subscription", "increasing loyalty"),
)
