"""An algorithm's state: nested tuples, in which only the writeable arrays change."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from fidelity_gym._core import Ints, padded_copy


def writeable_arrays(state: Any) -> list[np.ndarray]:
    """The writeable arrays of a state, at any depth, in order."""
    if isinstance(state, tuple):
        return [array for part in state for array in writeable_arrays(part)]
    return [state] if _is_writeable(state) else []


def copied(state: Any) -> Any:
    """A copy that shares all that can't change."""
    return with_memory(state)[0]


def with_memory(state: Any) -> tuple[Any, Ints]:
    """A copy of `state`, and one array that holds all its writeable ones, for a quick reset."""
    sizes = [math.ceil(array.nbytes / 16) * 2 for array in writeable_arrays(state)]  # aligned
    memory = padded_copy(np.zeros(sum(sizes), np.int64))
    starts = itertools.accumulate(sizes, initial=0)

    def moved(part: Any) -> Any:
        if isinstance(part, tuple):
            return tuple.__new__(type(part), map(moved, part))
        if not _is_writeable(part) or part.dtype.hasobject:  # compiling refuses those
            return part
        array = np.ndarray(part.shape, part.dtype, memory[next(starts) :].data)
        array[...] = part
        return array

    return moved(state), memory


def check_unshared(state: Any) -> None:
    """Refuse a state in which one array changes under two names, since each is copied alone."""
    parts = [each for each in named_parts("state", state) if isinstance(each[1], np.ndarray)]
    for (first, one), (second, other) in itertools.combinations(parts, 2):
        if (one.flags.writeable or other.flags.writeable) and np.shares_memory(one, other):
            raise ValueError(
                f"{first} and {second} share an array, but each episode gets separate copies of "
                "them; keep only one in the state, or make the other with .copy()"
            )


def named_parts(path: str, state: Any) -> Iterator[tuple[str, Any]]:
    """All that a state holds, at any depth, each with its name, as in `state.history.plays`."""
    if not isinstance(state, tuple):
        yield path, state
        return
    names = [f".{name}" for name in getattr(state, "_fields", ())]
    for i, part in enumerate(state):
        yield from named_parts(path + (names[i] if names else f"[{i}]"), part)


def _is_writeable(part: Any) -> bool:
    return isinstance(part, np.ndarray) and part.flags.writeable
