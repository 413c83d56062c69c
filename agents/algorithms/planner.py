"""`planner`: plan the rest of the episode exactly for optimistic means. Any fidelity function.

Play each arm once. Then give the optimistic means of `kl-ucb` to the exact optimiser, from the
current counts or streak, and follow its plan until some arm's plays have grown by half. Under
loyalty the plan is a type, whose least played arm goes first.

There are O(K log T) plans. Each costs what `regret.best_sequence` does on an arbitrary function:
O(KT) for a few tiers, and O(KT²) at worst.

Guarantee: none. The paper leaves arbitrary functions open.
"""

from typing import Any, NamedTuple

import numpy as np

from agents.algorithms._tally import Tally, count, empty_tally, kl_index
from agents.compiled import Algorithm, Ints, argmax, compiled, kernel, uniform
from fidelity_gym import Problem


class Planner(NamedTuple):
    order_matters: bool
    planner: Any
    tally: Tally
    history: Any
    replan_at: Ints  # for each arm, the count at which the plan is stale
    stale: Ints
    arms: Ints


def start(problem: Problem) -> Planner:
    n_arms = problem.n_arms
    return Planner(
        problem.rules.order_matters,
        problem.planner(),
        empty_tally(n_arms),
        problem.history(),
        np.zeros(n_arms, np.int64),
        np.ones(1, np.int64),
        np.zeros(problem.horizon, np.int64),
    )


def _why_not(problem: Problem) -> str | None:
    try:
        problem.planner()
    except ValueError as error:
        return str(error)
    return None


@kernel
def choose(state: Planner, t: int, key: int) -> int:
    if state.stale[0]:
        _replan(state, t, key)
        state.stale[0] = 0
    return state.arms[t]


@compiled
def _replan(state: Planner, t: int, key: int) -> None:
    counts, n_arms = state.tally.counts, len(state.replan_at)
    scores, optimistic = np.empty(n_arms), np.empty(n_arms)
    for arm in range(n_arms):
        scores[arm] = -counts[arm]
    if t < n_arms:
        state.arms[t] = argmax(scores, t, key)
        return
    for arm in range(n_arms):
        # The last term is far below any real difference, so that it only breaks ties.
        index = kl_index(state.tally, arm, len(state.arms) / n_arms)
        optimistic[arm] = index + 1e-9 * uniform(key, t, 1 + arm)
        state.replan_at[arm] = counts[arm] + counts[arm] // 2 + 1
    state.planner.plan_ahead(state.history, optimistic, state.arms[t:])
    if state.order_matters:
        return
    plays = np.zeros(n_arms, np.int64)
    for arm in state.arms[t:]:
        plays[arm] += 1
    for _ in range(n_arms):
        arm = argmax(scores, t, key)
        state.arms[t : t + plays[arm]] = arm
        t, scores[arm] = t + plays[arm], -np.inf


@kernel
def learn(state: Planner, t: int, arm: int, base: float, reward: float, key: int) -> None:
    count(state.tally, arm, base)
    state.history.advance(arm)
    state.stale[0] = state.tally.counts[arm] >= state.replan_at[arm]


ALGORITHM = Algorithm("planner", start, choose, learn, refuses=_why_not)
