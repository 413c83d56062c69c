"""Working with any model's history: the state that a sequence of plays leaves.

A `table` here is a problem's `bonus_table`. That is f, as K×T; or if the history has a formula, two
numbers: an offset and a scale, which convert its bonuses to the problem's units.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Protocol

import numpy as np

from fidelity_gym._core.checks import Floats, Ints
from fidelity_gym._jit import Overloaded, kernel, state_arrays, state_fields

COUNT_OUT_OF_RANGE = (
    "the model's advance left an arm's `plays` outside 0 … horizon − 1, where the fidelity "
    "function has no value; keep it in that range with min and max, or use a longer horizon"
)
_NOT_FINITE = "the model's bonus is not a finite number; check its formula and its parameters"


class History(Protocol):
    """A NamedTuple of arrays and numbers. Its writeable arrays are the state; the rest is fixed.

    It has either `plays`, each arm's index into f, or a formula `bonus(arm)`.
    """

    _fields: ClassVar[tuple[str, ...]]
    plays: Ints
    bonus: Callable[[int], float]

    def advance(self, arm: int) -> None:
        """Record a play, in place."""

    def __iter__(self) -> Iterator[Any]: ...

    def _make(self, parts: Any, /) -> "History": ...

    def _replace(self, **parts: Any) -> "History": ...


@kernel
def _from_table(table: Floats, history: History, arm: int) -> float:
    plays = history.plays[arm]
    if not 0 <= plays < table.shape[1]:
        raise ValueError(COUNT_OUT_OF_RANGE)
    return table[arm, plays]


@kernel
def _from_formula(table: Floats, history: History, arm: int) -> float:
    bonus = (history.bonus(arm) - table[0]) / table[1]
    if not math.isfinite(bonus):
        raise ValueError(_NOT_FINITE)
    return bonus + 0.0  # never −0.0


@Overloaded
def bonus_of(table: Floats, history: History, arm: int) -> Any:
    """What the next play of `arm` would pay."""
    return _from_table if table.ndim == 2 else _from_formula


def bonuses_in(table: Floats, first: History, rows: Ints, n_arms: int) -> Floats:
    """`bonus_of` every arm, in each of the packed `rows`. `first` is any history of the model."""
    bonuses = np.empty((len(rows), n_arms))
    _fill_bonuses(table, copied(first), rows, bonuses)
    return bonuses


@kernel
def _fill_bonuses(table: Floats, history: History, rows: Ints, bonuses: Floats) -> None:
    for row in range(len(rows)):
        unpack_history(rows[row], history)
        for arm in range(bonuses.shape[1]):
            bonuses[row, arm] = bonus_of(table, history, arm)


def copied(history: History, copy: Callable[[np.ndarray], np.ndarray] = np.copy) -> History:
    """A history with a state of its own."""
    return history._replace(**{n: copy(getattr(history, n)) for n in state_fields(history)})


def restored(first: History, saved: History) -> History:
    """`first` with the state of `saved`, whose parameters a pickle or a copy has made writeable."""
    return first._replace(**{name: getattr(saved, name) for name in state_fields(first)})


def packed(history: History) -> Ints:
    """The state as one row of int64, with `plays` first. Real numbers keep their bits."""
    return np.concatenate(state_arrays(history, history))


def packed_size(history: History) -> int:
    return sum(map(len, state_arrays(history, history)))


@kernel
def pack_history(history: History, row: Ints) -> None:
    """Overwrite `row` with `packed(history)`."""
    start = 0
    for part in state_arrays(history, history):
        for i in range(len(part)):
            row[start + i] = part[i]
        start += len(part)


@kernel
def unpack_history(row: Ints, history: History) -> None:
    """Overwrite the state of `history` with the one that was packed into `row`."""
    start = 0
    for part in state_arrays(history, history):
        for i in range(len(part)):
            part[i] = row[start + i]
        start += len(part)


@kernel
def copy_history(source: History, target: History) -> None:
    """Overwrite the history `target` with `source`. Both come from `problem.history()`."""
    sources, targets = state_arrays(source, target), state_arrays(target, target)
    for part in range(len(targets)):
        for i in range(len(targets[part])):
            targets[part][i] = sources[part][i]


@kernel
def is_same_state(first: History, second: History) -> bool:
    firsts, seconds = state_arrays(first, second), state_arrays(second, second)
    for part in range(len(firsts)):
        for i in range(len(firsts[part])):
            if firsts[part][i] != seconds[part][i]:
                return False
    return True


@kernel
def play_round(table: Floats, history: History, arm: int) -> float:
    """Play `arm`, and return its bonus."""
    bonus = bonus_of(table, history, arm)
    history.advance(arm)
    return bonus


def bonuses_along(table: Floats, first: History, arms: Ints) -> Floats:
    """The bonus of each round of `arms`, played from `first`."""
    bonuses = np.empty(len(arms))
    _fill_bonuses_along(table, copied(first), arms, bonuses)
    return bonuses


@kernel
def _fill_bonuses_along(table: Floats, history: History, arms: Ints, bonuses: Floats) -> None:
    for t in range(len(arms)):
        bonuses[t] = bonus_of(table, history, arms[t])
        if t + 1 < len(arms):
            history.advance(arms[t])


def states_along(
    table: Floats, first: History, arms: Ints, caps: Ints | None = None
) -> tuple[Ints, Floats]:
    """The packed state before each of `arms` and after the last, and any formula's bonuses.

    With `caps`, each arm's `plays` is cut to its cap after every round.
    """
    rows, bonuses = np.empty((len(arms) + 1, packed_size(first)), np.int64), np.zeros(len(arms))
    _fill_states(table, copied(first), arms, arms[:0] if caps is None else caps, rows, bonuses)
    return rows, bonuses


@kernel
def _fill_states(
    table: Floats, history: History, arms: Ints, caps: Ints, rows: Ints, bonuses: Floats
) -> None:
    plays = state_arrays(history, history)[0]
    pack_history(history, rows[0])
    for t in range(len(arms)):
        if table.ndim == 1:
            bonuses[t] = bonus_of(table, history, arms[t])
        history.advance(arms[t])
        for arm in range(len(caps)):
            plays[arm] = min(plays[arm], caps[arm])
        pack_history(history, rows[t + 1])


def stay_bonuses(table: Floats, first: History, n_arms: int, horizon: int) -> Floats:
    """K×T: the bonus of each round, for a player who starts at `first` and stays on one arm."""
    bonuses = np.empty((n_arms, horizon))
    _fill_stay_bonuses(table, first, copied(first), copied(first), bonuses)
    return bonuses


@kernel
def _fill_stay_bonuses(
    table: Floats, first: History, history: History, before: History, bonuses: Floats
) -> None:
    for arm in range(len(bonuses)):
        copy_history(first, history)
        is_settled = False  # once a play leaves the state as it was, so do all later ones
        for t in range(bonuses.shape[1]):
            bonuses[arm, t] = bonus_of(table, history, arm)
            if not is_settled:
                copy_history(history, before)
                history.advance(arm)
                is_settled = is_same_state(history, before)
