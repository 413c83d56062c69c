"""What the single and the vector environment show alike: spaces, metadata and refusals."""

import copy
import warnings
from typing import Any

import numpy as np
from gymnasium import spaces

from fidelity_gym._core.checks import Ints, one_of
from fidelity_gym.problem import Problem

Observation = dict[str, Ints]

METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array"], "render_fps": 10}

_ANY_NUMBER = -(2**62), 2**62


def observation_space(problem: Problem) -> spaces.Space[Any]:
    counts = spaces.Box(0, problem.horizon, (problem.n_arms,), np.int64)
    own: dict[str, spaces.Space[Any]] = {}
    for key, array in problem.rules.shown(problem.history()).items():
        low, high = _ANY_NUMBER if key == "memory" else problem.rules.shown_range(problem)
        own[key] = spaces.Box(low, high, array.shape, np.int64)
    return spaces.Dict({"counts": counts, "streaks": copy.deepcopy(counts), **own})


def checked_render_mode(mode: str | None) -> str | None:
    return mode if mode is None else one_of("render_mode", mode, METADATA["render_modes"])


def warn_of_unused(options: Any, known: tuple[str, ...] = ()) -> None:
    if unused := [key for key in options or () if key not in known]:
        warnings.warn(f"reset ignores the options {unused}; give settings to make", stacklevel=3)
