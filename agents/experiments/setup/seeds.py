"""The seeds of a comparison."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

from agents._runtime.agent import FIRST_TRAINING_SEED
from fidelity_gym._core import short_repr, whole

MAX_SEEDS = 10**7


def checked_seeds(seeds: Any) -> list[int]:
    """The seeds that a count or an iterable stands for, in rising order.

    Examples:
        >>> checked_seeds(3), checked_seeds([7, 2])
        ([0, 1, 2], [2, 7])
    """
    if isinstance(seeds, str) or not isinstance(seeds, Iterable):
        if whole("seeds", seeds, 1) > MAX_SEEDS:
            raise ValueError(f"seeds={seeds} is a count, and too large; for one seed, give a list")
        return list(range(int(seeds)))
    if isinstance(seeds, range):
        given: Sequence[Any] = seeds[: MAX_SEEDS + 1]
    else:
        given = list(itertools.islice(seeds, MAX_SEEDS + 1))  # an iterator may never end
    if len(given) > MAX_SEEDS:
        raise ValueError(f"seeds is too large: it has more than {MAX_SEEDS:,} seeds; use fewer")
    listed = [whole("a seed", seed, 0) for seed in given]
    if not listed or len(set(listed)) < len(listed) or max(listed) >= FIRST_TRAINING_SEED:
        raise ValueError(
            f"seeds must be one or more distinct numbers below 2**62: {short_repr(listed)}"
        )
    return sorted(listed)
