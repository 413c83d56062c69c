"""`explore-commit`: sample every arm, then stay on the best (Theorem 6).

Play each arm ⌊t₀/K⌋ times, then only the arm with the best  mean_j + F_j(T)/T.  t₀ is `rounds`,
by default T^(2/3)·(K ln K)^(1/3). Unclipped noise of sd σ multiplies that by (2σ)^(2/3).

Guarantee: O(T^(2/3)·(K ln K)^(1/3)), and the same argument holds for loyalty.
Departure: the paper leaves the order of the samples open. We play each arm's in one streak, which
earns the most bonus.

Examples:
    >>> from agents.experiments import compare
    >>> results = compare("SubscriptionIncreasing-v0", ["explore-commit", "random"], 10)
    >>> results.summary()["regret"].round().tolist()
    [111.0, 640.0]
"""

from typing import NamedTuple

import numpy as np

from agents.algorithms._parts.arm_stats import record_reward
from agents.algorithms._parts.explore_then_commit import (
    Commit,
    commit_to_arm,
    ends_exploration,
    is_committed,
    least_played,
    planned_arm,
    plays_each,
    uncommitted,
)
from agents.compiled import Algorithm, Ints, kernel
from fidelity_gym import Problem


class ExploreCommit(NamedTuple):
    plays: int  # of each arm, before committing
    commit: Commit
    current: Ints  # the arm being sampled


def start(problem: Problem, *, rounds: int | None = None) -> ExploreCommit:
    return ExploreCommit(plays_each(problem, rounds), uncommitted(problem), np.zeros(1, np.int64))


@kernel
def choose(state: ExploreCommit, t: int, key: int) -> int:
    if is_committed(state.commit):
        return planned_arm(state.commit, t)
    if 0 < state.commit.stats.counts[state.current[0]] < state.plays:
        return state.current[0]
    return least_played(state.commit, t, key)


@kernel
def learn(state: ExploreCommit, t: int, arm: int, base: float, reward: float, key: int) -> None:
    record_reward(state.commit.stats, arm, base)
    state.current[0] = arm
    if ends_exploration(state.commit, arm, state.plays):
        commit_to_arm(state.commit, t + 1, key)


ALGORITHM = Algorithm(
    "explore-commit", start, choose, learn, ("increasing subscription", "increasing loyalty")
)
