"""Agents that version 0.1 pickled."""

from typing import Any

import numpy as np

from agents.algorithms import ALGORITHMS


def upgraded(origin: tuple[Any, ...], seed: int, rounds: int, arrays: list[Any]) -> tuple[Any, ...]:
    """The same agent as `CompiledAgent` now saves it, but for the history, which wasn't kept."""
    algorithm, problem, parameters = origin
    if (ours := ALGORITHMS.get(algorithm.name)) and ours.start is algorithm.start:
        algorithm = ours  # the pickle holds that version's kernels
    if algorithm is ALGORITHMS["planner"]:
        counts, sums, streaks, *rest = arrays
        plays = problem.rules.plays({"counts": counts, "streaks": streaks})
        arrays = [counts, sums, plays, np.argmax(streaks), *rest]
    return (algorithm, problem, parameters), seed, rounds, arrays, None
