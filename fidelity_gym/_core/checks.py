"""Checks on users' input. Each error names the keyword, the value and the remedy."""

import difflib
import math
import reprlib
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Env = TypeVar("Env")

MAX_CELLS = 10**8
"""The limit on K×T: one such table of float64 takes 800 MB."""

_LARGEST = 1e100
"""Larger rewards count as infinite, since their sums and squares could overflow."""


def short_repr(value: object) -> str:
    """A repr that is short enough for a message."""
    return reprlib.repr(value.tolist() if isinstance(value, np.generic) else value)


def check_size(horizon: int, n_arms: int, window: int | None = None) -> None:
    if horizon * n_arms > MAX_CELLS:
        raise ValueError(
            f"horizon={horizon} with n_arms={n_arms} is past the limit of {MAX_CELLS:,} "
            "rounds × arms; use fewer rounds or fewer arms"
        )
    if (window or 0) * n_arms > MAX_CELLS:
        raise ValueError(
            f"window={window} with n_arms={n_arms} is past the limit of {MAX_CELLS:,} values of f; "
            "use a shorter window, since one as long as the horizon already forgets nothing"
        )


def whole(name: str, value: Any, low: int) -> int:
    """`value` as an int of at least `low`. Accepts 1e5, which is how people write horizons."""
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not is_whole or value < low:
        raise ValueError(f"{name} must be a whole number, at least {low}; got {short_repr(value)}")
    return int(value)


def number(name: str, value: Any, low: float = 0.0, high: float = 1.0) -> float:
    """`value` as a finite float in [low, high]."""
    is_number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not is_number or not low <= value <= high:
        kind = "finite number" if -low == high == math.inf else f"number in [{low:g}, {high:g}]"
        raise ValueError(f"{name} must be a {kind}; got {short_repr(value)}")
    return float(value)


def positive(name: str, value: Any, high: float = math.inf) -> float:
    """`value` as a finite float in (0, high]."""
    if number(name, value, 0.0, high) == 0:
        raise ValueError(f"{name} must be above 0; got {short_repr(value)}")
    return float(value)


def flag(name: str, value: Any) -> bool:
    """`value`, which must be true or false."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be true or false; got {short_repr(value)}")
    return bool(value)


def float_array(name: str, value: Any, ndim: int) -> Floats:
    """A fresh C-ordered float64 copy of `value`, which must have `ndim` non-empty axes."""
    expected = "a list of numbers" if ndim == 1 else "a table of numbers with rows of one length"
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "biufO":
            raise TypeError
        array = np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be {expected}; got {short_repr(value)}") from None
    if array.ndim != ndim or array.size == 0:
        raise ValueError(f"{name} must be {expected}; got shape {array.shape}: {short_repr(value)}")
    return array


def finite_array(name: str, value: Any, ndim: int) -> Floats:
    """A read-only copy of `value`, whose entries must all be finite."""
    return _array_within(name, value, ndim, -_LARGEST, _LARGEST, "be finite", "")


def array_within(
    name: str, value: Any, ndim: int, ends: tuple[float, float], remedy: str
) -> Floats:
    """A read-only copy of `value`, whose entries must all lie between the `ends`."""
    return _array_within(name, value, ndim, *ends, "lie in [{:g}, {:g}]".format(*ends), remedy)


def _array_within(
    name: str, value: Any, ndim: int, low: float, high: float, rule: str, remedy: str
) -> Floats:
    array = float_array(name, value, ndim)
    if not (array.min() >= low and array.max() <= high):
        where = np.unravel_index(np.argmin((array >= low) & (array <= high)), array.shape)
        raise ValueError(
            f"{name} must {rule}; got {array[where]} at index {[int(i) for i in where]}{remedy}"
        )
    return read_only(array)


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """`array`, made read-only. Episodes share such arrays of an agent's state, and copy others."""
    array.flags.writeable = False
    return array


def unknown(what: str, name: object, known: Iterable[str]) -> ValueError:
    """The error for a name that is not among `known`, with the nearest one that is."""
    names = list(known)
    by_lowercase = {candidate.lower(): candidate for candidate in names}
    nearest = difflib.get_close_matches(str(name).lower(), by_lowercase, n=1)
    hint = f" Did you mean {by_lowercase[nearest[0]]!r}?" if nearest else ""
    choices = f"Choose from: {', '.join(names)}" if names else "There are none"
    return ValueError(f"unknown {what} {name!r}.{hint} {choices}")


def one_of(what: str, name: Any, known: Iterable[str]) -> str:
    """`name`, which must be among `known`."""
    names = list(known)
    if not isinstance(name, str) or name not in names:
        raise unknown(what, name, names)
    return name


def checked_arm(action: Any, n_arms: int) -> int:
    """`action` as an int, which must be an arm."""
    if (type(action) is int or type(action) is np.int64) and 0 <= action < n_arms:
        return int(action)
    return int(checked_arms(action, n_arms))


def checked_arms(actions: Any, n_arms: int, shape: tuple[int, ...] = ()) -> Ints:
    """A fresh int64 copy of `actions`, which must be arms."""
    arms = np.asarray(actions)
    if arms.shape != shape:
        raise ValueError(f"action must have shape {shape}; got {arms.shape}: {short_repr(actions)}")
    if arms.dtype.kind in "iu":
        arms = arms.astype(np.int64)
        if not np.count_nonzero(invalid := arms.view(np.uint64) >= n_arms):  # or negative
            return arms
        actions = arms[invalid][0]
    raise ValueError(f"action must be an integer from 0 to {n_arms - 1}; got {short_repr(actions)}")


def unwrapped_env(env: Any, expected: type[Env]) -> Env:
    """`env.unwrapped`, which must be an `expected`."""
    unwrapped = getattr(env, "unwrapped", None)
    if not isinstance(unwrapped, expected):
        raise ValueError(
            f"expected a {expected.__name__}; got {env!r}. Agents and fidelity_gym.wrappers take "
            "one from gymnasium.make, and fidelity_gym.wrappers.vector one from gymnasium.make_vec"
        )
    return unwrapped
