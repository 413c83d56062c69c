"""A model's `start`: its parameters, and the first history that it makes of them."""

import functools
import inspect
from collections.abc import Callable, Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from fidelity_gym._core.checks import one_of, read_only, short_repr
from fidelity_gym._core.history import History
from fidelity_gym._jit import state_fields, versioned

if TYPE_CHECKING:
    from fidelity_gym.models.model import Model
    from fidelity_gym.problem import Problem

_SIZES = "horizon", "window"
"""Keywords of every environment, which `start` gets too if it asks for them."""


def start_of(model: "Model") -> Callable[..., Any] | None:
    start = getattr(model, "start", None)
    return start if inspect.isroutine(start) else None


def _keywords(model: "Model") -> tuple[inspect.Parameter, ...]:
    return _after_n_arms(start) if (start := start_of(model)) else ()


@functools.lru_cache(maxsize=32)
def _after_n_arms(start: Callable[..., Any]) -> tuple[inspect.Parameter, ...]:
    return tuple(inspect.signature(start).parameters.values())[1:]


def default_parameters(model: "Model") -> dict[str, Any]:
    """The keywords of the model's `start`, with their defaults."""
    return {each.name: each.default for each in _keywords(model) if each.name not in _SIZES}


def checked_parameters(model: "Model", given: Mapping[str, Any]) -> dict[str, Any]:
    """All of the model's parameters, as plain values that JSON can hold."""
    defaults = default_parameters(model)
    for name in given:
        one_of(f"parameter of the {model.name} model", name, defaults)
    return {name: _plain(name, given.get(name, value), value) for name, value in defaults.items()}


def _plain(name: str, value: Any, default: Any) -> Any:
    if isinstance(value, str | None) and not isinstance(default, Real):
        return value
    try:
        array = np.array(value)
        is_valid = array.dtype.kind in "biuf" and np.isfinite(array).all()
    except ValueError:
        is_valid = False
    if not is_valid:
        raise ValueError(
            f"{name} must be a finite number, or a list of them; got {short_repr(value)}"
        )
    # Otherwise a whole number would be another type for Numba, and the rule would compile again.
    return (array.astype(float) if np.asarray(default).dtype.kind == "f" else array).tolist()


def has_formula(
    model: "Model", n_arms: int, horizon: int, window: int | None, given: Mapping[str, Any]
) -> bool:
    """Whether the model's bonus is a formula, which only the history that it starts can tell."""
    if not start_of(model):
        return False
    parameters = checked_parameters(model, given)
    return is_method_of_arm(_started(model, n_arms, horizon, window, parameters), "bonus")


def first_history(problem: "Problem") -> History:
    """See `Problem.history`."""
    model = problem.rules
    if start_of(model):
        sizes = problem.n_arms, problem.horizon, problem.window
        history = _checked(
            _started(model, *sizes, problem.parameters), f"{type(model).__name__}.start"
        )
        return versioned(type(history))._make(history)
    memory = np.array(model.initial_memory(problem), ndmin=1)
    if memory.ndim != 1 or (memory.size and memory.dtype.kind not in "iu"):
        raise ValueError(
            f"a model's initial_memory must be a list of integers; got {memory}. For real "
            "numbers, give the model a method `start`"
        )
    return versioned(model.History)(np.zeros(problem.n_arms, np.int64), memory.astype(np.int64))


def _started(
    model: Any, n_arms: int, horizon: int, window: int | None, parameters: dict[str, Any]
) -> Any:
    keywords = {
        name: read_only(np.array(value)) if isinstance(value, list) else value
        for name, value in parameters.items()
    }
    sizes = {"horizon": horizon, "window": window}
    keywords |= {each.name: sizes[each.name] for each in _keywords(model) if each.name in _SIZES}
    try:
        return model.start(n_arms, **keywords)
    except Exception as error:
        raise ValueError(
            f"the {model.name} model's start raised {type(error).__name__}: {error}, with "
            f"n_arms={n_arms} and {short_repr(parameters)}"
        ) from error


def _checked(history: Any, label: str) -> Any:
    """`history` with arrays of its own, in the layout that compiled code takes."""
    if not (hasattr(history, "_fields") and is_method_of_arm(history, "advance")):
        raise ValueError(
            f"{label} must return a NamedTuple with a plain method advance(self, arm); got "
            f"{short_repr(history)}"
        )
    fields = zip(history._fields, history, strict=True)
    history = history._make(_checked_field(f"{label} gave `{name}`", part) for name, part in fields)
    state = state_fields(history)
    if not state:
        raise ValueError(f"{label} gave no writeable array, so nothing can change; add one")
    for name in {"counts", "streaks"}.intersection(state):
        raise ValueError(f"every observation has `{name}` already; rename that field of {label}")
    has_plays = "plays" in state and history.plays.dtype == np.int64 and history.plays.ndim == 1
    if not (has_plays or is_method_of_arm(history, "bonus")):
        raise ValueError(
            f"the history from {label} needs a plain method bonus(self, arm), or else `plays`: a "
            "writeable int64 array with each arm's index into f"
        )
    return history


def _checked_field(label: str, part: Any) -> Any:
    if isinstance(part, np.ndarray) and part.ndim and part.dtype.kind in "biuf":
        if not part.flags.writeable:
            return read_only(np.array(part, order="C"))
        if part.dtype not in (np.int64, np.float64):
            raise ValueError(f"{label} the type {part.dtype}; use np.int64 or np.float64")
        return np.array(part, order="C")
    if isinstance(part, Real | np.bool_):
        return part.item() if isinstance(part, np.generic) else part
    raise ValueError(f"{label} the value {short_repr(part)}; it must be a number or a NumPy array")


def is_method_of_arm(history: Any, name: str) -> bool:
    """Whether a history, or its class, has a plain method `name(self, arm)`."""
    method = getattr(history if isinstance(history, type) else type(history), name, None)
    return inspect.isfunction(method) and method.__code__.co_argcount == 2
