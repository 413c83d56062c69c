"""`approximate-planner`: follow a good plan for optimistic means. Any model, bonus, K and T.

This is `planner:lookahead=true` for problems whose exact plans cost too much. The plan is the best
cycle that simulated annealing finds, starting from the last plan and from rotations of the best
arms, and scored by the model's own rule. If order doesn't matter, it is the best split of the plays
on a coarse grid. It plans again when some arm's plays have grown by a quarter, or when half of the
remaining rounds have passed. The prior of the means is fitted to all the arms.

`effort` multiplies the work of the search, which by default is a fraction of a second an episode.

Guarantee: none. For the means that it is given, a plan is never worse than the last plan, or than
any of the rotations that were tried.

Revision 2, in users' models: it leaves the cycle where a beam search does better.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from agents.algorithms._parts.approximate_plan import (
    ApproximatePlan,
    empty_plan,
    improve_plan,
    planned_arm,
    revised_for_users_models,
)
from agents.algorithms._parts.arm_stats import ArmStats, base_reward_stats
from agents.algorithms._parts.posterior import (
    Posterior,
    forget_rewards,
    optimistic_mean,
    pool_arms,
    prior_belief,
    untried_arm,
    update_belief,
)
from agents.compiled import Algorithm, Floats, Ints, kernel, positive, uniform
from fidelity_gym import Problem
from fidelity_gym._core import search_table

_EFFORT_PER_VALUE = 6e4
_MOST_EFFORT = 2e7
_EFFORT_PER_ROUND = 30
"""An episode's search may simulate this many plays for each value in the table of f, up to a limit,
and this many more for each round."""

_OVERRUN_PER_ROUND = 20_000
"""Even a search's first guesses can be slow. The next plan waits a round for each such amount by
which the last overran its effort, up to t/8 rounds."""

_SPENT_UNTIL, _EARLIEST_PLAN, _NEXT_PLAN = range(3)


class ApproximatePlanner(NamedTuple):
    horizon: int
    budget: float  # the effort of the whole episode
    bonuses: Floats
    stats: ArmStats
    belief: Posterior
    history: Any
    plan: ApproximatePlan
    means: Floats
    replan_at: Ints  # for each arm, the count at which the plan is stale
    rounds: Ints  # up to which the budget is spent; the earliest for a plan; the one wanted


def start(problem: Problem, *, effort: float = 1.0) -> ApproximatePlanner:
    horizon, bonuses = problem.horizon, search_table(problem)
    n_arms, width = bonuses.shape
    n_values = min(n_arms, 2 * width) * width
    budget = min(_EFFORT_PER_VALUE * n_values, _MOST_EFFORT) + _EFFORT_PER_ROUND * horizon
    return ApproximatePlanner(
        horizon,
        positive("effort", effort) * budget,
        bonuses,
        base_reward_stats(problem),
        prior_belief(problem, damping=1000),
        problem.history(),
        empty_plan(problem, knows_horizon=True),
        np.zeros(n_arms),
        np.zeros(n_arms, np.int64),
        np.zeros(3, np.int64),
    )


@kernel
def choose(state: ApproximatePlanner, t: int, key: int) -> int:
    if t >= max(state.rounds[_EARLIEST_PLAN], state.rounds[_NEXT_PLAN]):
        untried = untried_arm(state.stats, t, key)
        if untried >= 0:
            return untried
        _replan(state, t, key)
    return planned_arm(state.plan, state.history, state.means, state.bonuses, t)


@kernel
def _replan(state: ApproximatePlanner, t: int, key: int) -> None:
    counts, means, rounds, left = state.stats.counts, state.means, state.rounds, state.horizon - t
    pool_arms(state.belief, state.stats)
    top = -np.inf
    for arm in range(len(means)):
        means[arm] = optimistic_mean(state.belief, state.stats, arm, left)
        state.replan_at[arm] = counts[arm] + counts[arm] // 4 + 1
        top = max(top, means[arm])
    for arm in range(len(means)):
        # Only differences matter, and a large common offset would lose the tie-break to rounding.
        means[arm] = means[arm] - top + 1e-7 * uniform(key, 0, 1 + arm)
    # Early plans get more of the budget, since their improvements last longer.
    due = math.sqrt((t + 1) / state.horizon) - math.sqrt(rounds[_SPENT_UNTIL] / state.horizon)
    effort = int(state.budget * due)
    steps = improve_plan(state.plan, state.history, means, state.bonuses, t, left, effort, key)
    wait = min((steps - effort) // _OVERRUN_PER_ROUND, t // 8)
    rounds[_SPENT_UNTIL], rounds[_EARLIEST_PLAN] = t + 1, t + wait
    rounds[_NEXT_PLAN] = t + (left + 1) // 2


@kernel
def learn(
    state: ApproximatePlanner, t: int, arm: int, base: float, reward: float, key: int
) -> None:
    update_belief(state.belief, state.stats, arm, base)
    state.history.advance(arm)
    if state.stats.counts[arm] >= state.replan_at[arm]:
        state.rounds[_NEXT_PLAN] = t + 1


@kernel
def forget(state: ApproximatePlanner, arm: int) -> None:
    """Drop the rewards seen from `arm`, and plan again."""
    forget_rewards(state.belief, state.stats, arm)
    state.rounds[_EARLIEST_PLAN] = state.rounds[_NEXT_PLAN] = 0


ALGORITHM = Algorithm(
    "approximate-planner",
    start,
    choose,
    learn,
    revision=revised_for_users_models,
    needs_table=False,
)
