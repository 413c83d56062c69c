"""Periodic plans (i, k, m): play arm i m times, then arm k ≠ i once, and repeat."""

import numpy as np

from fidelity_gym._core.checks import Floats
from fidelity_gym._jit import compiled, kernel


@kernel
def periodic_arm(main: int, rest: int, m: int, t: int) -> int:
    """The plan's arm in round t, counted from 0."""
    return rest if t % (m + 1) == m else main


@kernel
def periodic_bonuses(cumulative: Floats, arm: int, m: int, horizon: int) -> tuple[float, float]:
    """All the fidelity reward that `arm` collects as a plan's main arm, and as its resting arm."""
    cycles, left = divmod(horizon, m + 1)
    return cycles * cumulative[arm, m] + cumulative[arm, left], cycles * cumulative[arm, 1]


@compiled
def best_triple(cumulative: Floats, levels: Floats, horizon: int) -> tuple[int, int, int]:
    """The best plan (i, k, m) for a T×K table, in O(KT log T), or a row of means, in O(KT)."""
    # A plan's value is a part of i plus a part of k.
    n_arms, is_table = len(cumulative), len(levels) > 1
    totals, resting, rest_values = np.zeros(n_arms), np.zeros(n_arms), np.zeros(n_arms)
    _sum_rounds(levels, 0, 1, horizon, is_table, totals)
    best, best_value = (0, 1, 1), -np.inf
    for m in range(1, horizon + 1):
        _sum_rounds(levels, m, m + 1, horizon, is_table, resting)
        first, second = 0, 1
        for arm in range(n_arms):
            rest_values[arm] = resting[arm] + periodic_bonuses(cumulative, arm, m, horizon)[1]
            if arm and rest_values[arm] > rest_values[first]:
                first, second = arm, first
            elif arm and rest_values[arm] > rest_values[second]:
                second = arm
        for arm in range(n_arms):
            rest = second if arm == first else first
            value = totals[arm] - resting[arm] + periodic_bonuses(cumulative, arm, m, horizon)[0]
            if value + rest_values[rest] > best_value:
                best, best_value = (arm, rest, m), value + rest_values[rest]
    return best


@kernel
def _sum_rounds(
    levels: Floats, start: int, stride: int, horizon: int, is_table: bool, sums: Floats
) -> None:
    for arm in range(len(sums)):
        sums[arm] = 0.0 if is_table else levels[0, arm] * (horizon // stride)
    if is_table:
        for t in range(start, horizon, stride):
            for arm in range(len(sums)):
                sums[arm] += levels[t, arm]
