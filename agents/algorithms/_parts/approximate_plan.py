"""A good plan for any model, where the best one costs too much.

Play n of arm j is worth `means[j] + bonuses[j, n - 1]`, and plays past the table's last column
count as that column. The values may be true ones, estimates or upper bounds. A plan is a cycle of
arms, repeated until the next plan. It comes from `count_plan` if only the number of plays of each
arm matters, and otherwise from `cycle_search`.

In a model that isn't known to suit cycles, a beam search also plans the next few rounds, again and
again. Its plan is followed if that, and then the cycle, earns more than the cycle alone. So it can
follow a calendar, but never gains at the cost of what the cycle invests.
"""

from typing import Any, NamedTuple

import numpy as np

from agents.compiled import Floats, Ints, compiled, copy_history, kernel, subkey
from fidelity_gym import Problem
from fidelity_gym._core import (
    CountGrid,
    CycleSearch,
    beam_search,
    cycle_method,
    cycle_value,
    find_cycle,
    planned_bonus,
    suits_cycles,
)

_FEWEST_ROUNDS, _MARGIN = 32, 8
"""A detour lasts at least so many rounds, or as many as the cycle has lasted. Its search looks a
few rounds further, since a plan spends all that it has in its last rounds."""

_BEAM_EFFORT, _EARLY_ROUNDS = 1000, 400
"""The beam's effort a round. After the early rounds it falls as 1/t, until it is greedy play."""


class Detour(NamedTuple):
    history: Any  # to work in
    arms: Ints  # by round
    end: Ints  # the round of the next search
    last_round: Ints  # of the cycle's plan, which may be past the horizon


class ApproximatePlan(NamedTuple):
    method: CountGrid | CycleSearch
    cycle: Ints  # only its first `length` entries are used
    length: Ints
    first_round: Ints
    detour: Detour | None


def empty_plan(problem: Problem, knows_horizon: bool = False) -> ApproximatePlan:
    """A plan that stays on arm 0, until `improve_plan` is called.

    With `knows_horizon`, it may use the fact that a window is too long to forget anything.
    """
    order_matters = problem.order_matters if knows_horizon else problem.rules.order_matters
    arms, zero = np.zeros(problem.horizon, np.int64), np.zeros(1, np.int64)
    detour = None
    if not suits_cycles(problem, order_matters):
        detour = Detour(problem.history(), arms.copy(), zero.copy(), zero.copy())
    return ApproximatePlan(cycle_method(problem, order_matters), arms, zero + 1, zero, detour)


def revised_for_users_models(problem: Problem) -> int:
    """The `revision` of an algorithm that once had no detours, and simulated past the horizon."""
    return 1 if problem.rules.is_built_in else 2


@kernel
def planned_arm(plan: ApproximatePlan, history: Any, means: Floats, bonuses: Floats, t: int) -> int:
    """The arm for round t. `means` and `bonuses` are those of the last `improve_plan`."""
    return _arm_on(plan.detour, plan, history, means, bonuses, t)


@kernel
def _arm_on(
    detour: Detour | None, plan: Any, history: Any, means: Floats, bonuses: Floats, t: int
) -> int:
    if detour is None:  # Numba decides this when it compiles, but only for an argument
        return plan.cycle[(t - plan.first_round[0]) % plan.length[0]]
    if t >= detour.end[0]:
        _plan_detour(plan, history, means, bonuses, t)
    return detour.arms[t]


@compiled
def _plan_detour(plan: Any, history: Any, means: Floats, bonuses: Floats, t: int) -> None:
    """Plan the next rounds, as the cycle or the beam would play them."""
    detour, rule, length = plan.detour, plan.method.simulator, plan.length[0]
    left = len(detour.arms) - t
    rounds = min(max(_FEWEST_ROUNDS, t - plan.first_round[0]), left)
    cycle, searched = np.empty(length, np.int64), np.empty(min(rounds + _MARGIN, left), np.int64)
    for i in range(length):
        cycle[i] = plan.cycle[(t - plan.first_round[0] + i) % length]
    levels, efforts = np.empty((1, len(means))), np.empty(len(searched), np.int64)
    for arm in range(len(means)):
        levels[0, arm] = means[arm]
    efforts[:] = _BEAM_EFFORT * _EARLY_ROUNDS // max(t, _EARLY_ROUNDS)
    gains = np.empty(len(searched))
    beam_search(rule, history, levels, bonuses, cycle, 1, efforts, gains, searched)

    planned = detour.arms[t : t + rounds]
    for i in range(rounds):
        planned[i] = cycle[i % length]
    for i in range(length):  # as it stands after the detour
        cycle[i] = plan.cycle[(t + rounds - plan.first_round[0] + i) % length]
    by_cycle = _value_of(planned, cycle, plan, history, means, bonuses, t)
    if _value_of(searched[:rounds], cycle, plan, history, means, bonuses, t) > by_cycle + 1e-9:
        for i in range(rounds):
            planned[i] = searched[i]
    detour.end[0] = t + rounds


@compiled
def _value_of(
    arms: Ints, cycle: Ints, plan: Any, history: Any, means: Floats, bonuses: Floats, t: int
) -> float:
    """What `arms` earn from round t, with `cycle` after them."""
    rule, now, end, total = plan.method.simulator, plan.detour.history, t + len(arms), 0.0
    copy_history(history, now)
    for arm in arms:
        total += means[arm] + planned_bonus(rule.formula, bonuses, now, arm)
        now.advance(arm)
    rounds = plan.detour.last_round[0] - end
    return total + cycle_value(rule, now, means, bonuses, end, rounds, cycle)[0]


@kernel
def _end_detour(detour: Detour | None, t: int, rounds: int) -> None:
    if detour is not None:
        detour.end[0], detour.last_round[0] = t, t + rounds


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
    of a minimum that grows with the table's width. `rounds` is at most T, and may reach past the
    horizon; but a user's rule is never simulated there.
    """
    length, phase = plan.length[0], (t - plan.first_round[0]) % plan.length[0]
    current_cycle, draws = (plan.cycle, length, phase), subkey(key, t, t)
    plan.length[0], spent = find_cycle(
        plan.method, history, means, bonuses, t, rounds, current_cycle, effort, draws
    )
    plan.first_round[0] = t
    _end_detour(plan.detour, t, rounds)
    return spent
