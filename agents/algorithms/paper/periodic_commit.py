"""`periodic-commit`: sample every arm, then follow the best periodic plan (Theorem 9).

Play each arm ⌊t₀/K⌋ times, in sweeps. Then repeat m plays of i and one of k, for the (i, k, m)
that maximises W_T, the plan's total reward at the estimated means. t₀ is `rounds`. Unclipped noise
of sd σ multiplies its default by (2σ)^(2/3).

Guarantee: 3·T^(2/3)·(K ln K)^(1/3); see `bounds.periodic_commit`.
Departures: t₀ defaults to the proof's T^(2/3)·(K ln K)^(1/3)/2, not the theorem's; the plan
maximises W_T, which the paper's threshold rule doesn't; and k ≠ i.

Examples:
    >>> from agents.experiments import compare
    >>> results = compare("SubscriptionDecreasing-v0", ["periodic-commit", "random"], 10)
    >>> results.summary()["regret"].round().tolist()
    [33.0, 205.0]
"""

from typing import NamedTuple

import numpy as np

from agents.algorithms._parts.arm_stats import record_reward
from agents.algorithms._parts.explore_then_commit import (
    Commit,
    arms_with,
    commit_to_cycle,
    ends_exploration,
    is_committed,
    least_played,
    planned_arm,
    plays_each,
    uncommitted,
)
from agents.compiled import Algorithm, Ints, kernel
from fidelity_gym import Problem


class PeriodicCommit(NamedTuple):
    plays: int  # of each arm, before committing
    commit: Commit
    order: Ints  # of the arms in a sweep


def start(problem: Problem, *, rounds: int | None = None) -> PeriodicCommit:
    order = np.zeros(problem.n_arms, np.int64)
    return PeriodicCommit(plays_each(problem, rounds, share=0.5), uncommitted(problem), order)


@kernel
def choose(state: PeriodicCommit, t: int, key: int) -> int:
    if is_committed(state.commit):
        return planned_arm(state.commit, t)
    n_arms = len(state.order)
    if arms_with(state.commit, 1) < n_arms:
        return least_played(state.commit, t, key)
    # Later sweeps repeat the first one's order, so that no arm is played twice running.
    return state.order[t % n_arms]


@kernel
def learn(state: PeriodicCommit, t: int, arm: int, base: float, reward: float, key: int) -> None:
    record_reward(state.commit.stats, arm, base)
    if state.commit.stats.counts[arm] == 1:
        state.order[arms_with(state.commit, 1) - 1] = arm
    if ends_exploration(state.commit, arm, state.plays):
        commit_to_cycle(state.commit, t + 1, key)


ALGORITHM = Algorithm("periodic-commit", start, choose, learn, ("decreasing subscription",))
