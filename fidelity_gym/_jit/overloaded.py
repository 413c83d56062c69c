"""Functions whose code depends on their arguments' types, for Python and kernels alike."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np


class Overloaded:
    """Calls the kernel that `select` picks. It gets the arguments, or in Numba their types."""

    def __init__(self, select: Callable[..., Any]) -> None:
        functools.update_wrapper(self, select)
        self.select = select

    def __call__(self, *arguments: Any) -> Any:
        return self.select(*arguments).py_func(*arguments)

    @functools.cached_property
    def _numba_type_(self) -> Any:
        from fidelity_gym._jit import histories

        return histories.overloaded_type(self.select)


class Intrinsic:
    """A function that compiled code replaces by its namesake in `histories.py`."""

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self.function = function

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)

    @functools.cached_property
    def _numba_type_(self) -> Any:
        from fidelity_gym._jit import histories

        return histories.type_of(getattr(histories, self.function.__name__))


def state_fields(history: Any) -> list[str]:
    """The names of a history's writeable arrays, with `plays` first."""
    fields = zip(history._fields, history, strict=True)
    names = [name for name, part in fields if isinstance(part, np.ndarray) and part.flags.writeable]
    return sorted(names, key=lambda name: name != "plays")


@Intrinsic
def state_arrays(history: Any, like: Any) -> tuple[np.ndarray, ...]:
    """Flat int64 views of the arrays of `history` that are the `state_fields` of `like`."""
    return tuple(getattr(history, name).reshape(-1).view(np.int64) for name in state_fields(like))


@Intrinsic
def history_at(like: Any, batch: tuple[np.ndarray, ...], index: int) -> Any:
    """A history of the type and shapes of `like`, made of views of row `index` of each field."""
    return like._make(field[index] for field in batch)
