"""What a sequence of arms earns."""

from typing import Any

import numpy as np

from fidelity_gym._core.checks import Floats, Ints, checked_arms, read_only, whole
from fidelity_gym._core.loop import value
from fidelity_gym.problem import Problem
from fidelity_gym.problem._inputs import checked_base


def total_reward(problem: Problem, base: Any, arms: Any) -> float:
    """Base plus fidelity reward of playing `arms` from round 1. With means, its expectation.

    Examples:
        >>> problem = Problem("subscription", [[0, 0.5, 1]] * 2)
        >>> total_reward(problem, [0.25, 0.5], arms=[0, 0, 1])
        1.5
    """
    arms = checked_sequence(problem, arms)
    return value(problem, checked_levels(problem, base, len(arms)), arms)


def checked_levels(problem: Problem, base: Any, horizon: int | None) -> Floats:
    """`base` as *levels*: the means as one row, or the first `horizon` rows of a table."""
    horizon = checked_horizon(problem, horizon)
    base = np.asarray(base)
    is_table = base.ndim == 2
    if is_table:
        levels = checked_base(problem, "base", base[:horizon], 2)
    else:
        levels = checked_base(problem, "base", base, 1)[None]
    too_long = is_table and len(base) > problem.horizon
    if too_long or levels.shape != (horizon if is_table else 1, problem.n_arms):
        raise ValueError(
            f"base must be {problem.n_arms} means or a {horizon} × {problem.n_arms} table; "
            f"got shape {np.shape(base)}"
        )
    return read_only(levels)


def checked_horizon(problem: Problem, horizon: int | None) -> int:
    if not isinstance(problem, Problem):
        raise ValueError(f"problem must be a Problem, as in env.unwrapped.problem; got {problem}")
    if horizon is not None and whole("horizon", horizon, 1) > problem.horizon:
        raise ValueError(f"{horizon} rounds are more than the problem's {problem.horizon}")
    return problem.horizon if horizon is None else int(horizon)


def checked_sequence(problem: Problem, arms: Any) -> Ints:
    return checked_arms(arms, problem.n_arms, (checked_horizon(problem, np.size(arms)),))
