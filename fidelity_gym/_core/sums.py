"""Compensated sums. A plain sum of a million rewards can be wrong in its fifth decimal."""

import numpy as np

from fidelity_gym._core.checks import Floats, read_only
from fidelity_gym._jit import compiled, compiled_if_worthwhile, kernel


@kernel
def add(total: float, error: float, value: float) -> tuple[float, float]:
    """Knuth's two-sum: the true sum is the new total plus the new error."""
    new_total = total + value
    part = new_total - total
    return new_total, error + ((total - (new_total - part)) + (value - part))


def running_row_sums(rows: Floats) -> Floats:
    """result[j, n] is the sum of the first n entries of row j."""
    result = np.zeros((rows.shape[0], rows.shape[1] + 1))
    compiled_if_worthwhile(_fill_running_sums, rows.size)(read_only(rows.view()), result)
    return result


@kernel
def _fill_running_sums(rows: Floats, result: Floats) -> None:
    for j in range(rows.shape[0]):
        total = error = 0.0
        for n in range(rows.shape[1]):
            total, error = add(total, error, rows[j, n])
            result[j, n + 1] = total + error


@compiled
def column_sums(table: Floats) -> Floats:
    totals, errors = np.zeros(table.shape[1]), np.zeros(table.shape[1])
    for t in range(table.shape[0]):
        for j in range(table.shape[1]):
            totals[j], errors[j] = add(totals[j], errors[j], table[t, j])
    for j in range(table.shape[1]):
        totals[j] += errors[j]
    return totals


def regret_gap(best: Floats, earned: Floats, notion: str | None = None) -> Floats:
    """best − earned, with what is only rounding shown as 0.

    Raises ValueError if the comparator of `notion` is the best of all sequences, and is beaten.
    """
    gap = best - earned
    gap = np.where(np.abs(gap) <= 1e-14 * np.abs(best), 0.0, gap)
    if notion not in ("pseudo", "hindsight") or gap.min() >= 0:
        return gap
    if not are_close(gap.min(), 0.0, np.abs(best).max()):
        raise WrongOptimum(
            f"a sequence earned {-gap.min():g} more than the exact optimum, so {notion} regret "
            "can't be trusted. If the model is yours, check its claims and any best_arms or "
            "best_values of its own; otherwise please report this as a fault"
        )
    return np.maximum(gap, 0.0)


class WrongOptimum(ValueError):
    """A value that should be exact contradicts what the model's rule pays."""


def are_close(total: float, other: float, size: float) -> bool:
    """Whether two sums, whose terms' sizes add up to about `size`, differ only by rounding."""
    return abs(total - other) <= 1e-9 * max(size, 1e-3)
