"""What repeating a cycle of arms earns, found by simulating the model's own rule.

The simulation stops once the history repeats, and the rest is extrapolated. A last, partial cycle
then counts in proportion to its length, so that luck at the horizon doesn't mislead a search. If
the history never repeats, the simulation runs to the end, which is slow but exact.

The searches take `bonuses` as a table with a row for each arm, whose last column serves for all
later plays. If the model has a formula, the table only suggests where to look.
"""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fidelity_gym._core.checks import Floats, Ints, read_only
from fidelity_gym._core.history import (
    History,
    bonus_of,
    copy_history,
    is_same_state,
    packed_size,
    stay_bonuses,
)
from fidelity_gym._jit import Overloaded, compiled, kernel, state_arrays

if TYPE_CHECKING:
    from fidelity_gym.problem import Problem

_PATIENCE = 256
"""If a model names no memory span, and its counts repeat but its `memory` doesn't, it is simulated
for this many rounds. After that the memory is taken to hold only a clock or a buffer's position.
A formula is simulated for as long, and then until its cycles earn the same."""

_FORMULA_WIDTH = 32

_OVERHEAD = 40
"""The cost of proposing a cycle and starting a simulation, in simulated plays."""


class Simulator(NamedTuple):
    formula: Floats | None  # the problem's `bonus_table`, if it has no table of f
    memory_span: int  # 0 if the model names none
    last_round: int  # past which the rule may be undefined
    size: int  # of a packed history
    now: History  # two histories to work in
    before: History


def simulator(problem: "Problem") -> Simulator:
    return Simulator(
        None if problem.has_table else problem.bonus_table,
        problem.memory_span or 0,
        2**62 if problem.rules.is_built_in else problem.horizon,
        packed_size(problem.history()),
        problem.history(),
        problem.history(),
    )


def search_table(problem: "Problem") -> Floats:
    """The `bonuses` of a search: f as far as it changes, or a formula's for staying on each arm."""
    if problem.has_table:
        return read_only(problem.fidelity[:, : problem.constant_from.max()].copy())
    width = min(_FORMULA_WIDTH, problem.horizon)
    return read_only(stay_bonuses(problem.bonus_table, problem.history(), problem.n_arms, width))


@kernel
def _from_table(formula: None, bonuses: Floats, history: History, arm: int) -> float:
    return bonuses[arm, min(max(history.plays[arm], 0), bonuses.shape[1] - 1)]


@kernel
def _from_formula(formula: Floats, bonuses: Floats, history: History, arm: int) -> float:
    return bonus_of(formula, history, arm)


@Overloaded
def planned_bonus(formula: Floats | None, bonuses: Floats, history: History, arm: int) -> Any:
    """What a search takes the next play of `arm` to pay."""
    return _from_formula if hasattr(formula, "ndim") else _from_table


@compiled
def cycle_value(
    simulator: Simulator,
    history: History,
    means: Floats,
    bonuses: Floats,
    t: int,
    rounds: int,
    cycle: Ints,
) -> tuple[float, int]:
    """The total of repeating `cycle` for `rounds` rounds from round t, and what that cost."""
    formula, span, last_round, size, now, before = simulator
    playable = min(rounds, last_round - t)
    copy_history(history, now)
    # Play until the present history is forgotten, if the model says when that is. Then play
    # stretches of whole cycles, until one leaves the history as it found it.
    stretch, position = span or len(cycle), 0
    total, played, cost, last_average = 0.0, 0, _OVERHEAD, -np.inf
    while played < playable:
        copy_history(now, before)
        stretch = min(stretch, playable - played)
        earned = 0.0
        for _ in range(stretch):
            arm = cycle[position]
            earned += means[arm] + planned_bonus(formula, bonuses, now, arm)
            now.advance(arm)
            position = position + 1 if position + 1 < len(cycle) else 0
        cost += stretch + size // 8
        if span:
            is_steady = played > 0
        else:
            change = abs(earned / stretch - last_average)
            is_steady = _is_steady(formula, now, before, bonuses.shape[1] - 1, played, change)
        if is_steady or played + stretch == playable < rounds:
            return total + earned * (rounds - played) / stretch, cost
        total, played, last_average = total + earned, played + stretch, earned / stretch
        if span:
            stretch = len(cycle)
        elif played > 2 * stretch:
            stretch *= 2
    return total, cost


@kernel
def _counts_repeat(
    formula: None, now: History, before: History, last: int, played: int, change: float
) -> bool:
    """Every count is as before or, if earnings don't `change`, is growing past the last column."""
    for arm, plays in enumerate(now.plays):
        is_growing = change < 1e-12 and plays > before.plays[arm] >= last
        if plays != before.plays[arm] and not is_growing:
            return False
    nows, befores, part = state_arrays(now, now), state_arrays(before, now), 1
    while part < len(nows) and is_same(nows[part], befores[part]):
        part += 1
    return part == len(nows) or played >= _PATIENCE


@kernel
def _formula_repeats(
    formula: Floats, now: History, before: History, last: int, played: int, change: float
) -> bool:
    return (played >= _PATIENCE and change < 1e-9) or is_same_state(now, before)


@Overloaded
def _is_steady(
    formula: Floats | None, now: History, before: History, last: int, played: int, change: float
) -> Any:
    """Whether later stretches will earn what the one from `before` to `now` did."""
    return _formula_repeats if hasattr(formula, "ndim") else _counts_repeat


@kernel
def is_same(some: Ints, others: Ints) -> bool:
    i = 0
    while i < min(len(some), len(others)) and some[i] == others[i]:
        i += 1
    return i == len(some) == len(others)
