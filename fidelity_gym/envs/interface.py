"""What the single and the vector environment show alike: spaces, metadata and refusals."""

import copy
import warnings
from typing import Any

import numpy as np
from gymnasium import spaces

from fidelity_gym._core.checks import one_of
from fidelity_gym.problem import Problem

Observation = dict[str, Any]

METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array"], "render_fps": 10}

_ANY_NUMBER = -(2**62), 2**62


def observation_space(problem: Problem) -> spaces.Space[Any]:
    counts = spaces.Box(0, problem.horizon, (problem.n_arms,), np.int64)
    own: dict[str, spaces.Space[Any]] = {}
    for key, array in problem.rules.shown(problem.history()).items():
        ends = shown_range(problem, key) or _ANY_NUMBER
        own[key] = spaces.Box(*ends, array.shape, array.dtype.type)
    return spaces.Dict({"counts": counts, "streaks": copy.deepcopy(counts), **own})


def shown_range(problem: Problem, key: str) -> tuple[int, int] | None:
    """The range of what an observation shows under `key`, or None if it may be any number."""
    is_index = key == "plays" and problem.has_table
    is_state = key == "memory" or key in problem._first._fields
    return None if is_state and not is_index else problem.rules.shown_range(problem)


def checked_render_mode(mode: str | None) -> str | None:
    return mode if mode is None else one_of("render_mode", mode, METADATA["render_modes"])


def warn_of_unused(options: Any, known: tuple[str, ...] = ()) -> None:
    if unused := [key for key in options or () if key not in known]:
        warnings.warn(f"reset ignores the options {unused}; give settings to make", stacklevel=3)
