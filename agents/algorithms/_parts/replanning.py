"""When the `anytime` and `blind` agents search for a new plan, and with how much effort."""

from typing import Any, NamedTuple

import numpy as np

from agents.algorithms._parts.approximate_plan import ApproximatePlan, empty_plan, improve_plan
from agents.compiled import Floats, Ints, kernel, positive
from fidelity_gym import Problem

_EFFORT_A_VALUE = 300
_MIN_EFFORT_A_PLAN, _MAX_EFFORT_A_PLAN = 20_000, 200_000
"""A search simulates so many plays for each (arm, n) that a cycle could use, within limits."""

_EFFORT_A_ROUND, _EARLY_ROUNDS = 30_000, 400
"""A costly search delays the next one, so that the effort a round averages at most this. After the
early rounds the allowance falls as 1/√t. No delay exceeds a quarter of the rounds so far.

During such a delay there are searches with no effort, which have the same allowance. Without them,
a plan that explores a bad arm would go on until the delay was over."""

_ANY_SEARCH, _FULL_SEARCH = range(2)


class Replanner(NamedTuple):
    effort: float  # a factor on the default
    plan: ApproximatePlan
    earliest: Ints  # the first round for any search, and for a full one


def replanner(problem: Problem, effort: float) -> Replanner:
    return Replanner(positive("effort", effort), empty_plan(problem), np.zeros(2, np.int64))


@kernel
def may_replan(planner: Replanner, t: int) -> bool:
    return t >= planner.earliest[_ANY_SEARCH]


@kernel
def next_full_search(planner: Replanner) -> int:
    """The first round in which `replan` searches with its whole effort."""
    return planner.earliest[_FULL_SEARCH]


@kernel
def replan(
    planner: Replanner, history: Any, means: Floats, bonuses: Floats, t: int, rounds: int, key: int
) -> bool:
    """Improve the plan for the next `rounds` rounds. Returns whether the search was a full one.

    The arguments are those of `improve_plan`.
    """
    n_arms, width = bonuses.shape
    values = min(n_arms, 2 * width) * width
    default = min(max(_EFFORT_A_VALUE * values, _MIN_EFFORT_A_PLAN), _MAX_EFFORT_A_PLAN)
    is_full = t >= planner.earliest[_FULL_SEARCH]
    effort = max(int(planner.effort * default), 1) if is_full else 0
    if not is_full:  # a switch must pay for itself before the next full search
        rounds = min(max(planner.earliest[_FULL_SEARCH] - t, planner.plan.length[0]), rounds)
    spent = improve_plan(planner.plan, history, means, bonuses, t, rounds, effort, key)
    allowance = planner.effort * _EFFORT_A_ROUND * min(np.sqrt(_EARLY_ROUNDS / (t + 1)), 1.0)
    delay = min(int(spent / allowance), 1 + t // 4)
    if is_full:
        planner.earliest[_FULL_SEARCH] = t + delay
    else:
        planner.earliest[_ANY_SEARCH] = min(t + delay, planner.earliest[_FULL_SEARCH])
    return is_full
