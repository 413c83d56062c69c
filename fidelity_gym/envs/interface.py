"""What the single and the vector environment show alike: spaces, metadata and refusals."""

import warnings
from typing import Any, TypeVar

import numpy as np
from gymnasium import spaces

from fidelity_gym._checks import Ints, brief, one_of
from fidelity_gym._compile import kernel
from fidelity_gym._problem import Problem

Observation = dict[str, Ints]
Inner = TypeVar("Inner")

METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array"], "render_fps": 10}


def observation_space(problem: Problem) -> spaces.Space[Any]:
    shape = (problem.n_arms,)
    return spaces.Dict(
        {key: spaces.Box(0, problem.horizon, shape, np.int64) for key in ("counts", "streaks")}
    )


def checked_render_mode(mode: str | None) -> str | None:
    return mode if mode is None else one_of("render_mode", mode, METADATA["render_modes"])


def warn_of_unused(options: Any, known: tuple[str, ...] = ()) -> None:
    if unused := [key for key in options or () if key not in known]:
        warnings.warn(f"reset ignores the options {unused}; give settings to make", stacklevel=3)


def checked_arm(action: Any, n_arms: int) -> int:
    is_plain_arm = type(action) in (int, np.int64) and 0 <= action < n_arms
    return int(action if is_plain_arm else checked_arms(action, n_arms))


def checked_arms(actions: Any, n_arms: int, shape: tuple[int, ...] = ()) -> Ints:
    """A fresh int64 copy of `actions`, which must be arms."""
    arms = np.asarray(actions)
    if arms.shape != shape:
        raise ValueError(f"action must have shape {shape}; got {arms.shape}: {brief(actions)}")
    if arms.dtype.kind in "iu":
        arms = arms.astype(np.int64)
        if _are_arms(arms.ravel(), n_arms):
            return arms
        actions = arms[(arms < 0) | (arms >= n_arms)][0]
    raise ValueError(f"action must be an integer from 0 to {n_arms - 1}; got {brief(actions)}")


@kernel
def _are_arms(arms: Ints, n_arms: int) -> bool:
    """Compiled, since NumPy's `min` and `max` would take a fifth of a vector step."""
    strays = 0
    for i in range(len(arms)):
        strays += (arms[i] < 0) | (arms[i] >= n_arms)
    return strays == 0


def inner(env: Any, expected: type[Inner]) -> Inner:
    """Our environment, from beneath any wrappers."""
    unwrapped = getattr(env, "unwrapped", None)
    if not isinstance(unwrapped, expected):
        raise ValueError(
            f"expected a {expected.__name__}; got {env!r}. Agents and fidelity_gym.wrappers take "
            "one from gymnasium.make, and fidelity_gym.wrappers.vector one from gymnasium.make_vec"
        )
    return unwrapped
