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
early rounds the allowance falls as 1/√t. No delay exceeds a quarter of the rounds so far."""


class Replanner(NamedTuple):
    effort: float  # a factor on the default
    plan: ApproximatePlan
    earliest: Ints  # the first round in which it may search again


def replanner(problem: Problem, effort: float) -> Replanner:
    return Replanner(positive("effort", effort), empty_plan(problem), np.zeros(1, np.int64))


@kernel
def may_replan(planner: Replanner, t: int) -> bool:
    return t >= planner.earliest[0]


@kernel
def replan(
    planner: Replanner, history: Any, means: Floats, bonuses: Floats, t: int, rounds: int, key: int
) -> None:
    """Improve the plan for the next `rounds` rounds. The arguments are those of `improve_plan`."""
    n_arms, width = bonuses.shape
    values = min(n_arms, 2 * width) * width
    default = min(max(_EFFORT_A_VALUE * values, _MIN_EFFORT_A_PLAN), _MAX_EFFORT_A_PLAN)
    effort = int(planner.effort * default)
    spent = improve_plan(planner.plan, history, means, bonuses, t, rounds, effort, key)
    allowance = planner.effort * _EFFORT_A_ROUND * min(np.sqrt(_EARLY_ROUNDS / (t + 1)), 1.0)
    planner.earliest[0] = t + min(int(spent / allowance), 1 + t // 4)
