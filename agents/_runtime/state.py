"""An algorithm's state: nested tuples, in which only the writeable arrays change."""

from typing import Any

import numpy as np

from fidelity_gym._core import padded_copy
from fidelity_gym._jit import METHODS, versioned


def writeable_arrays(state: Any) -> list[np.ndarray]:
    """The writeable arrays of a state, at any depth, in order."""
    if isinstance(state, tuple):
        return [array for part in state for array in writeable_arrays(part)]
    return [state] if _is_writeable(state) else []


def overwrite(arrays: list[np.ndarray], sources: list[np.ndarray]) -> None:
    for array, source in zip(arrays, sources, strict=True):
        array[...] = source


def copied(state: Any) -> Any:
    """A copy that shares all that can't change."""
    if isinstance(state, tuple):
        return tuple.__new__(type(state), map(copied, state))
    return padded_copy(state) if _is_writeable(state) else state


def with_current_methods(state: Any) -> Any:
    """The same state, in classes whose compiled methods match their present Python code."""
    if not isinstance(state, tuple):
        return state
    has_methods = any(callable(getattr(type(state), name, None)) for name in METHODS)
    current = versioned(type(state)) if has_methods else type(state)
    return tuple.__new__(current, map(with_current_methods, state))


def _is_writeable(part: Any) -> bool:
    return isinstance(part, np.ndarray) and part.flags.writeable
