"""Checks of what a `Problem` is made from, and of the base rewards that go with one."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fidelity_gym._core.checks import (
    Floats,
    array_within,
    check_size,
    finite_array,
    one_of,
    read_only,
    whole,
)
from fidelity_gym._core.units import OTHER_UNITS
from fidelity_gym.models import MODELS, Model, register

if TYPE_CHECKING:
    from fidelity_gym.problem import Problem


def model_of(model: Any) -> Model:
    """By name; or as an object, which is how a pickle brings a user's model to a new process."""
    if not isinstance(model, Model):
        return MODELS[one_of("model", model, MODELS)]
    if getattr(model, "name", None) not in MODELS:
        register(model)
    return model


def checked_base(problem: "Problem", name: str, base: Any, ndim: int) -> Floats:
    """A read-only copy of means or of a table, which must suit the problem's `reward_range`."""
    if problem.noise_sd is not None:
        return finite_array(name, base, ndim)
    return array_within(name, base, ndim, problem.reward_range, OTHER_UNITS)


def checked_window(model: Model, window: Any) -> int | None:
    if model.default_window is None and window is not None:
        raise ValueError(
            f"the {model.name} model has no window; leave it out, or use Window-v0 or Delay-v0"
        )
    return model.default_window if window is None else whole("window", window, 1)


def sizes_of_formula(n_arms: Any, horizon: Any) -> tuple[int, int]:
    if n_arms is None or horizon is None:
        raise ValueError("give fidelity; or if the model's bonus is a formula, n_arms and horizon")
    n_arms, horizon = whole("n_arms", n_arms, 2), whole("horizon", horizon, 1)
    check_size(horizon, n_arms)
    return n_arms, horizon


def laid_out(fidelity: Any, window: int | None, arms: int | None, horizon: int | None) -> Floats:
    """A copy of `fidelity` with T columns. With a window, those past the m-th repeat it."""
    if isinstance(fidelity, np.ndarray) and fidelity.ndim == 2:
        check_size(*fidelity.shape[::-1])
    table = finite_array("fidelity", fidelity, 2)
    n_arms, given = table.shape
    if n_arms < 2:
        raise ValueError("fidelity has 1 row; give one for each of at least 2 arms")
    if arms not in (None, n_arms):
        raise ValueError(f"n_arms is {arms}, but fidelity has {n_arms} rows; make them agree")
    horizon = given if horizon is None else whole("horizon", horizon, 1)
    check_size(horizon, n_arms, window)
    reached = min(window or horizon, horizon)
    if given < reached:
        raise ValueError(f"fidelity has {given} values for each arm; give {reached}")
    if given == reached == horizon:
        return table
    return read_only(np.pad(table[:, :reached], ((0, 0), (0, horizon - reached)), "edge"))
