"""What a planner is, and checks on a Python caller's input. Kernels call it unchecked."""

import functools
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from fidelity_gym._core.checks import Floats, Ints, float_array, short_repr
from fidelity_gym._core.history import History


class Planner(Protocol):
    """A model's exact planner, as `Problem.planner` describes it."""

    def plan_ahead(self, history: History, means: Floats, arms: Ints) -> None: ...


def checks_inputs(plan_ahead: Callable[..., None]) -> Callable[..., None]:
    """Decorates the `plan_ahead` of a planner.

    The planner has a property `size`, which is (K, T), and a method `fewest_rounds(history)`: how
    many rounds at least have led to that history, or None if it is not one of its model's.
    """

    @functools.wraps(plan_ahead)
    def checked(self: Any, history: Any, means: Any, arms: Ints) -> None:
        n_arms, horizon = self.size
        means = float_array("means", means, 1)
        if len(means) != n_arms or not np.isfinite(means).all():
            raise ValueError(
                f"means must be {n_arms} finite numbers; got {short_repr(means.tolist())}"
            )
        if not (_is_int64_vector(arms) and arms.flags.writeable):
            raise ValueError(
                "arms must be a writeable int64 array for the plan to fill, such as "
                f"np.zeros(rounds, np.int64); got {short_repr(arms)}"
            )
        played = self.fewest_rounds(history)
        if played is None:
            raise ValueError(
                "history must come from this problem's history(), and change only by advance; "
                f"got {short_repr(history)}"
            )
        if played + len(arms) > horizon:
            raise ValueError(
                f"a plan of {len(arms)} rounds, after at least {played} played, reaches past the "
                f"horizon of {horizon}; give a shorter array of arms"
            )
        if len(arms):
            # The planners need means of at least 0, and a common shift changes no plan.
            plan_ahead(self, history, means - min(means.min(), 0.0), arms)

    return checked


def _is_int64_vector(array: Any) -> bool:
    return isinstance(array, np.ndarray) and array.dtype == np.int64 and array.ndim == 1


def has_plays(history: Any, n_arms: int) -> bool:
    """Whether `history` has the form of a built-in model's."""
    has_arrays = getattr(history, "_fields", None) == ("plays", "memory")
    if not (has_arrays and all(map(_is_int64_vector, history))):
        return False
    return len(history.plays) == n_arms and history.plays.min() >= 0
