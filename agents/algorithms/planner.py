"""`planner`: plan the rest of the episode exactly for optimistic means. Any fidelity function.

Play each arm once. Then give the optimistic means of `kl-ucb` to the exact optimiser, from the
current counts or streak, and follow its plan until some arm's plays have grown by half. Under
loyalty the plan is a type, whose least played arm goes first.

There are O(K log T) plans. Each costs what `regret.best_sequence` does on an arbitrary function:
O(KT) for a few tiers, and O(KT²) at worst.

Guarantee: none. The paper leaves arbitrary functions open.
"""

from typing import NamedTuple

import numpy as np

from agents.algorithms._tally import Tally, count, empty_tally, kl_index
from agents.compiled import Algorithm, argmax, kernel, uniform
from fidelity_gym import Problem
from fidelity_gym._checks import Floats, Ints
from fidelity_gym._compile import compiled
from fidelity_gym.regret._allocations import split_plays, split_steps
from fidelity_gym.regret._comparators import MAX_STEPS, check_affordable
from fidelity_gym.regret._runs import Searches, best_runs, searches


class Planner(NamedTuple):
    subscription: bool
    fidelity: Floats
    cumulative: Floats
    searches: Searches
    tally: Tally
    streaks: Ints
    replan_at: Ints  # for each arm, the count at which the plan is stale
    stale: Ints
    arms: Ints


def start(problem: Problem) -> Planner:
    n_arms, horizon = problem.n_arms, problem.horizon
    check_affordable(problem, horizon, is_table=False)
    if not problem.subscription and split_steps(problem, horizon) > MAX_STEPS:
        raise ValueError(f"K·T² is past the limit of {MAX_STEPS:.0e}; use kl-ucb")
    return Planner(
        problem.subscription,
        problem.fidelity,
        problem.cumulative,
        searches(problem),
        empty_tally(n_arms),
        np.zeros(n_arms, np.int64),
        np.zeros(n_arms, np.int64),
        np.ones(1, np.int64),
        np.zeros(horizon, np.int64),
    )


@kernel
def choose(state: Planner, t: int, key: int) -> int:
    if state.stale[0]:
        _replan(state, t, key)
        state.stale[0] = 0
    return state.arms[t]


@compiled
def _replan(state: Planner, t: int, key: int) -> None:
    counts, n_arms = state.tally.counts, len(state.streaks)
    scores, optimistic = np.empty(n_arms), np.empty((1, n_arms))
    for arm in range(n_arms):
        scores[arm] = -counts[arm]
    if t < n_arms:
        state.arms[t] = argmax(scores, t, key)
        return
    for arm in range(n_arms):
        # The last term is far below any real difference, so that it only breaks ties.
        index = kl_index(state.tally, arm, len(state.arms) / n_arms)
        optimistic[0, arm] = index + 1e-9 * uniform(key, t, 1 + arm)
        state.replan_at[arm] = counts[arm] + counts[arm] // 2 + 1
    if state.subscription:
        best_runs(state.cumulative, state.searches, optimistic, state.streaks, state.arms[t:])
        return
    left = len(state.arms) - t
    plays = split_plays(state.fidelity, state.cumulative, optimistic[0], counts, left)
    for _ in range(n_arms):
        arm = argmax(scores, t, key)
        state.arms[t : t + plays[arm]] = arm
        t, scores[arm] = t + plays[arm], -np.inf


@kernel
def learn(state: Planner, t: int, arm: int, base: float, reward: float, key: int) -> None:
    count(state.tally, arm, base)
    streak = state.streaks[arm] + 1
    state.streaks[:] = 0
    state.streaks[arm] = streak
    state.stale[0] = state.tally.counts[arm] >= state.replan_at[arm]


ALGORITHM = Algorithm("planner", start, choose, learn)
