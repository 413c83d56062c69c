"""When the `anytime` and `blind` agents search for a new plan, and with how much effort."""

from typing import Any, NamedTuple

import numpy as np

from agents.algorithms._parts.approximate_plan import ApproximatePlan, empty_plan, improve_plan
from agents.compiled import Floats, Ints, kernel, positive
from fidelity_gym import Problem

_EFFORT_A_VALUE = 300
_MAX_EFFORT_A_PLAN = 200_000
"""A search simulates so many plays for each (arm, n) that a cycle could use, up to a limit."""

_MAX_EFFORT_A_ROUND = 30_000
_EFFORT_A_ROUND_ROOT = 600_000
"""A search delays the next one, so that round t costs at most the second of these over √t."""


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
    effort = int(planner.effort * min(_EFFORT_A_VALUE * values, _MAX_EFFORT_A_PLAN))
    spent = improve_plan(planner.plan, history, means, bonuses, t, rounds, effort, key)
    effort_a_round = min(_EFFORT_A_ROUND_ROOT / np.sqrt(t + 1), _MAX_EFFORT_A_ROUND)
    planner.earliest[0] = t + min(int(spent / (planner.effort * effort_a_round)), 1 + t // 4)
