"""The families of fidelity functions, as tests on the values f(1), …, f(T)."""

from collections.abc import Callable

import numpy as np

from fidelity_gym._core.checks import Floats

_ROUNDING = 1e-12
"""A monotone function may go the other way by this share of its size, through rounding."""


def _is_increasing(f: Floats) -> bool:
    if np.all(f[1:] >= f[:-1]):
        return True
    rounding = _ROUNDING * max(abs(f[0]), abs(f[-1]))
    return bool(np.diff(f).min() > -rounding and np.all(np.maximum.accumulate(f) < f + rounding))


def _is_decreasing(f: Floats) -> bool:
    return _is_increasing(f[::-1])


def _is_step(f: Floats) -> bool:
    """0 for some plays, and then one bonus that isn't negative."""
    return bool(f[-1] >= 0 and np.all(f[np.argmax(f != 0) :] == f[-1]))


def _is_coupon(f: Floats) -> bool:
    """0 but for one bonus that isn't negative, once a period."""
    period = int(np.argmax(f != 0)) + 1
    return bool(f[period - 1] >= 0 and np.all(f[period:] == f[:-period]))


FAMILIES: dict[str, Callable[[Floats], bool]] = {
    "increasing": _is_increasing,
    "decreasing": _is_decreasing,
    "coupon": _is_coupon,
    "step": _is_step,
    "general": lambda f: True,
}
"""For each family, the test of whether the values f(1), …, f(T) belong to it."""
