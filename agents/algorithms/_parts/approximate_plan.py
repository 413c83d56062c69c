"""A good plan for any model, where the best one costs too much.

Play n of arm j is worth `means[j] + bonuses[j, n - 1]`, and plays past the table's last column
count as that column. The values may be true ones, estimates or upper bounds. A plan is a cycle of
arms, repeated until the next plan. It comes from `count_plan` if only the number of plays of each
arm matters, and otherwise from `cycle_search`.
"""

from typing import Any, NamedTuple

import numpy as np

from agents.algorithms._parts.count_plan import plan_by_counts
from agents.algorithms._parts.cycle_search import Simulator, improve_cycle, simulator
from agents.compiled import Floats, Ints, compiled, kernel, subkey
from fidelity_gym import Problem


class ApproximatePlan(NamedTuple):
    order_matters: bool
    simulator: Simulator
    cycle: Ints  # only its first `length` entries are used
    length: Ints
    first_round: Ints


def empty_plan(problem: Problem) -> ApproximatePlan:
    """A plan that stays on arm 0, until `improve_plan` is called."""
    return ApproximatePlan(
        problem.rules.order_matters,
        simulator(problem),
        np.zeros(problem.horizon, np.int64),
        np.ones(1, np.int64),
        np.zeros(1, np.int64),
    )


def level_from(bonuses: Floats) -> int:
    """How many columns a table needs: all later ones equal the last of these."""
    changes = np.flatnonzero(np.any(bonuses[:, 1:] != bonuses[:, :-1], axis=0))
    return int(changes[-1]) + 2 if len(changes) else 1


@kernel
def planned_arm(plan: ApproximatePlan, t: int) -> int:
    return plan.cycle[(t - plan.first_round[0]) % plan.length[0]]


@compiled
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
    """Plan the `rounds` rounds from round t on, after `history`. Returns the steps that it took.

    The search for a cycle starts from the present plan, and simulates about `effort` plays beyond
    those of its first guesses. `rounds` is at most T, but may reach past the horizon.
    """
    if plan.order_matters:
        phase = (t - plan.first_round[0]) % plan.length[0]
        length, steps = improve_cycle(
            plan.simulator,
            history,
            means,
            bonuses,
            rounds,
            plan.cycle,
            plan.length[0],
            phase,
            effort,
            subkey(key, t, 1),
        )
    else:
        length, steps = rounds, plan_by_counts(history.plays, means, bonuses, plan.cycle[:rounds])
    plan.length[0], plan.first_round[0] = length, t
    return steps
