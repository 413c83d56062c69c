"""Working with any model's `History`: the state that a sequence of plays leaves."""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np

from fidelity_gym._core.checks import Floats, Ints
from fidelity_gym._core.kernels import is_ours, kernel

COUNT_OUT_OF_RANGE = (
    "the model's advance left an arm's `plays` outside 0 … horizon − 1, where the fidelity "
    "function has no value; keep it in that range with min and max, or use a longer horizon"
)

_class_numbers = itertools.count(1)


class _Arrays(NamedTuple):
    plays: Ints
    memory: Ints


def new_history(cls: Any, plays: Ints, memory: Ints) -> Any:
    """A history that holds these arrays and advances by the rule of `cls`, a model's `History`."""
    if not is_ours(cls.advance):
        cls = _uniquely_named(cls, cls.advance)
    return cls(plays, memory)


@functools.cache
def _uniquely_named(cls: Any, version: object) -> type:
    """A class with the `advance` of a user's class, and a name that no other class has had.

    Numba tells tuple classes apart by name, so a class that is redefined in a notebook would
    otherwise run the machine code of its predecessor.
    """
    members = {
        "__slots__": (),
        "__module__": cls.__module__,
        "__reduce__": lambda self: (new_history, (cls, *self)),
        "advance": cls.advance,
    }
    base = cls if getattr(cls, "_fields", None) == _Arrays._fields else _Arrays
    return type(f"{cls.__name__}_{next(_class_numbers)}", (base,), members)


@kernel
def copy_history(source: Any, target: Any) -> None:
    """Overwrite the history `target` with `source`. Both come from `problem.history()`."""
    for arm in range(len(source.plays)):
        target.plays[arm] = source.plays[arm]
    for i in range(len(source.memory)):
        target.memory[i] = source.memory[i]


def stay_bonuses(fidelity: Floats, first: Any) -> Floats:
    """K×T: the bonus of each round, for a player who starts at `first` and stays on one arm."""
    bonuses = np.empty(fidelity.shape)
    scratch = (first._make(part.copy() for part in first) for _ in range(2))
    _fill_stay_bonuses(fidelity, first, *scratch, bonuses)
    return bonuses


@kernel
def _fill_stay_bonuses(
    fidelity: Floats, first: Any, history: Any, before: Any, bonuses: Floats
) -> None:
    n_arms, horizon = fidelity.shape
    for arm in range(n_arms):
        copy_history(first, history)
        is_settled = False
        for t in range(horizon):
            if not 0 <= history.plays[arm] < horizon:
                raise ValueError(COUNT_OUT_OF_RANGE)
            bonuses[arm, t] = fidelity[arm, history.plays[arm]]
            if not is_settled:
                copy_history(history, before)
                history.advance(arm)
                is_settled = _is_equal(history.plays, before.plays) and _is_equal(
                    history.memory, before.memory
                )


@kernel
def _is_equal(first: Ints, second: Ints) -> bool:
    i = 0
    while i < len(first) and first[i] == second[i]:
        i += 1
    return i == len(first)
