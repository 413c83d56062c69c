"""A good plan for any model, where the best one costs too much.

Play n of arm j is worth `means[j] + bonuses[j, n - 1]`, and plays past the table's last column
count as that column. The values may be true ones, estimates or upper bounds. A plan is a cycle of
arms, repeated until the next plan. It comes from `count_plan` if only the number of plays of each
arm matters, and otherwise from `cycle_search`.
"""

from typing import Any, NamedTuple

import numpy as np

from agents.algorithms._parts.count_plan import CountGrid
from agents.algorithms._parts.cycle_search import CycleSearch, cycle_search
from agents.compiled import Floats, Ints, KernelOfState, kernel, subkey
from fidelity_gym import Problem

_find_plan = KernelOfState("find_plan")


class ApproximatePlan(NamedTuple):
    method: CountGrid | CycleSearch
    cycle: Ints  # only its first `length` entries are used
    length: Ints
    first_round: Ints


def empty_plan(problem: Problem, knows_horizon: bool = False) -> ApproximatePlan:
    """A plan that stays on arm 0, until `improve_plan` is called.

    With `knows_horizon`, it may use the fact that a window is too long to forget anything.
    """
    order_matters = problem.order_matters if knows_horizon else problem.rules.order_matters
    only_counts_matter = problem.rules.counts_plays and not order_matters
    return ApproximatePlan(
        CountGrid() if only_counts_matter else cycle_search(problem),
        np.zeros(problem.horizon, np.int64),
        np.ones(1, np.int64),
        np.zeros(1, np.int64),
    )


@kernel
def planned_arm(plan: ApproximatePlan, t: int) -> int:
    return plan.cycle[(t - plan.first_round[0]) % plan.length[0]]


@kernel
def improve_plan(
    plan: ApproximatePlan,
    history: Any,
    means: Floats,
    bonuses: Floats,
    t: int,
    rounds: int,
    effort: int,
    key: int,
) -> int:
    """Plan the `rounds` rounds from round t on, after `history`. Returns the effort that it took.

    The unit of effort is one simulated play, or about 5 ns. The search spends about `effort` on top
    of a minimum that grows with the table's width. `rounds` is at most T, but may reach past the
    horizon.
    """
    length, phase = plan.length[0], (t - plan.first_round[0]) % plan.length[0]
    current_cycle, draws = (plan.cycle, length, phase), subkey(key, t, t)
    plan.length[0], spent = _find_plan(
        plan.method, history, means, bonuses, rounds, current_cycle, effort, draws
    )
    plan.first_round[0] = t
    return spent
