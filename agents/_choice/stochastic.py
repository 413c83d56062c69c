"""What `auto` plays on stochastic rewards."""

import math

from agents.algorithms import ALGORITHMS
from agents.algorithms.stochastic.planner import shortest_plan
from fidelity_gym import Problem
from fidelity_gym._core import suits_cycles

_BY_FAMILY = {
    "increasing": ("probe-commit",),
    "step": ("probe-commit",),
    "decreasing": ("cycle-ucb", "kl-ucb"),
    "coupon": ("kl-ucb",),
}

_STEPS_PER_EPISODE = 2e8
_STEPS_PER_ROUND = 1e4
"""Exact plans may take this many steps an episode, and this many more for each of its rounds."""

_WHERE_CYCLES_MAY_FAIL = 4
"""That budget is multiplied by this unless the model is known to suit the approximate planner's
cycles."""

_LONG_PLANS = 8
"""Later plans look further ahead. Together they cost about this many plans of T rounds."""


def choose(problem: Problem) -> str:
    """An algorithm made for the family if one fits, and otherwise a planner."""
    for name in _BY_FAMILY.get(problem.family, ()):
        if not ALGORITHMS[name].misfit(problem):
            return f"{name}:lookahead=true"
    return "planner:lookahead=true" if _affords_exact_plans(problem) else "approximate-planner"


def _affords_exact_plans(problem: Problem) -> bool:
    """Whether all the plans of one episode fit the budget together."""
    n_arms, horizon = problem.n_arms, problem.horizon
    # There is a new plan whenever an arm's plays have grown by a quarter.
    plans = min(n_arms * math.log(1 + horizon / n_arms, 1.25), horizon)
    budget = _STEPS_PER_EPISODE + _STEPS_PER_ROUND * horizon
    if not suits_cycles(problem, problem.order_matters):
        budget *= _WHERE_CYCLES_MAY_FAIL
        # `shortest_plan` may need all the states, so first rule out that there are too many.
        if problem.plan_steps(1, at_most=budget / (plans + _LONG_PLANS * horizon)) == math.inf:
            return False
    steps = plans * problem.plan_steps(shortest_plan(problem), at_most=budget / plans)
    if steps <= budget:
        steps += _LONG_PLANS * problem.plan_steps(horizon, at_most=budget / _LONG_PLANS)
    return steps <= budget
