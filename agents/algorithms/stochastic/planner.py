"""`planner`: plan the rest of the episode exactly for optimistic means. Any model, and any f.

Play each arm once. Then give the optimistic means of `kl-ucb` to the model's exact planner, from
the present history, and follow its plan until some arm's plays have grown by half. If the order of
the plays doesn't matter, the least played arm goes first.

There are O(K log T) plans. Each costs what `regret.best_sequence` does on an arbitrary function:
under loyalty O(KT) for a few tiers and O(KT²) at worst, and under a window O(K^m) a round. Where
that is too slow, use `approximate-planner`.

`lookahead=True` uses optimistic means that shrink with the rounds that are left, and plans again
when plays have grown by a quarter. If bonuses depend on only the last L plays, or repeat after L,
or L rounds reach every state, it plans just max(64L, t) rounds at round t, and follows the first
half of them.

Guarantee: none. The paper leaves arbitrary functions open.
Revision 2: unbounded rewards may lie at any level.
"""

from typing import Any, NamedTuple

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
from agents.compiled import Algorithm, Floats, Ints, argmax, compiled, flag, kernel, uniform
from fidelity_gym import Problem


class Planner(NamedTuple):
    lookahead: bool
    order_matters: bool
    shortest_plan: int
    planner: Any
    stats: ArmStats
    history: Any
    replan_at: Ints  # for each arm, the count at which the plan is stale
    stale: Ints
    arms: Ints  # the plan, by round
    end: Ints  # the round at which the plan runs out
    belief: Posterior


def start(problem: Problem, *, lookahead: bool = False) -> Planner:
    return Planner(
        flag("lookahead", lookahead),
        problem.order_matters,
        shortest_plan(problem) if lookahead else problem.horizon,
        problem.planner(),
        base_reward_stats(problem),
        problem.history(),
        np.zeros(problem.n_arms, np.int64),
        np.ones(1, np.int64),
        np.zeros(problem.horizon, np.int64),
        np.full(1, problem.horizon),
        prior_belief(problem, damping=415),
    )


def shortest_plan(problem: Problem) -> int:
    """The rounds that `lookahead` plans at first: 64L, or all T if no L is known."""
    horizon, rules = problem.horizon, problem.rules
    if not problem.order_matters and rules.counts_plays:
        span = max(problem.periods.max(), problem.memory_span or 1)
    elif problem.memory_span:
        span = problem.memory_span
    elif rules.breaks_streaks:
        span = np.minimum(problem.periods, problem.constant_from).max()
    elif states := getattr(problem.planner(), "states", None):
        span = max(states.depths.max(), 1)
    else:
        span = horizon
    return min(64 * int(span), horizon)


def _why_not(problem: Problem) -> str | None:
    try:
        problem.planner()
    except ValueError as error:
        return f"{error}. approximate-planner has no such limit"
    return None


@kernel
def choose(state: Planner, t: int, key: int) -> int:
    if state.stale[0]:
        _replan(state, t, key)
        state.stale[0] = 0
    return state.arms[t]


@compiled
def _replan(state: Planner, t: int, key: int) -> None:
    counts, n_arms, horizon = state.stats.counts, len(state.replan_at), len(state.arms)
    priorities, means = np.empty(n_arms), np.empty(n_arms)
    for arm in range(n_arms):
        priorities[arm] = -counts[arm]
    has_prior = state.lookahead and state.stats.is_bounded
    least_played = argmax(priorities, t, key)
    if counts[least_played] == 0 and not has_prior:
        state.arms[t] = least_played
        return
    _set_optimistic_means(state, t, key, means)
    for arm in range(n_arms):
        state.replan_at[arm] = counts[arm] + counts[arm] // (4 if state.lookahead else 2) + 1
    plan = state.arms[t : t + max(state.shortest_plan, t)]
    state.end[0] = horizon if t + len(plan) == horizon else t + len(plan) // 2
    state.planner.plan_ahead(state.history, means, plan)
    if state.order_matters:
        return
    planned_plays = np.zeros(n_arms, np.int64)
    for arm in plan:
        planned_plays[arm] += 1
    placed = 0
    while placed < len(plan):
        arm = argmax(priorities, t + placed, key)
        plan[placed : placed + planned_plays[arm]] = arm
        placed, priorities[arm] = placed + planned_plays[arm], -np.inf


@kernel
def _set_optimistic_means(state: Planner, t: int, key: int, means: Floats) -> None:
    """Exact planners take no mean below 0, so unbounded ones are shifted to start at 0."""
    horizon, lowest = len(state.arms), 0.0 if state.stats.is_bounded else np.inf
    for arm in range(len(means)):
        if state.lookahead:
            means[arm] = optimistic_mean(state.belief, state.stats, arm, horizon - t)
        else:
            means[arm] = kl_index(state.stats, arm, horizon / len(means))
        lowest = min(lowest, means[arm])
    for arm in range(len(means)):
        tie_break = 1e-9 * uniform(key, t, 1 + arm)
        means[arm] = means[arm] - lowest + tie_break


@kernel
def learn(state: Planner, t: int, arm: int, base: float, reward: float, key: int) -> None:
    update_belief(state.belief, state.stats, arm, base)
    state.history.advance(arm)
    state.stale[0] = state.stats.counts[arm] >= state.replan_at[arm] or t + 1 == state.end[0]


@kernel
def forget(state: Planner, arm: int) -> None:
    """Drop the rewards seen from `arm`, and plan again."""
    forget_rewards(state.belief, state.stats, arm)
    state.replan_at[arm], state.stale[0] = 0, 1


ALGORITHM = Algorithm(
    "planner",
    start,
    choose,
    learn,
    refuses=_why_not,
    revision=revised_for_unbounded_rewards,
    needs_table=False,
)
