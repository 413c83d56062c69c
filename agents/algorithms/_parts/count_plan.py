"""How often to play each arm, if order doesn't matter: a dynamic program on a coarse grid.

The rounds are cut into G equal shares, and the program finds the best number of shares for each
arm. It is exact for up to G rounds. Otherwise each arm's count is within one share of any split.
"""

import numpy as np

from agents.compiled import Floats, Ints, compiled, kernel

_SHARES = 256


@compiled
def plan_by_counts(plays: Ints, means: Floats, bonuses: Floats, arms: Ints) -> int:
    """Fill `arms` with the plays to follow `plays`. Returns the steps that this took.

    The least played arm goes first, since its value is the least certain.
    """
    n_arms, rounds, last = len(means), len(arms), bonuses.shape[1] - 1
    shares = min(_SHARES, rounds)
    # gains[j, s] is what s shares earn on arm j, and best[j, s] the most on arms 0 … j − 1.
    gains, best = np.zeros((n_arms, shares + 1)), np.zeros((n_arms + 1, shares + 1))
    for share in range(1, shares + 1):
        best[0, share] = -np.inf
    for arm in range(n_arms):
        n, earned = 0, 0.0
        for share in range(1, shares + 1):
            while n < share * rounds // shares:
                earned += bonuses[arm, min(plays[arm] + n, last)]
                n += 1
            # Rounding makes shares differ by a play, which must not favour any split.
            gains[arm, share] = (means[arm] + earned / n) * share
        max_plus_convolve(best[arm], gains[arm], best[arm + 1])

    counts, left = np.zeros(n_arms, np.int64), shares
    for arm in range(n_arms - 1, -1, -1):
        own = 0
        for share in range(1, left + 1):
            if (
                gains[arm, share] + best[arm, left - share]
                > gains[arm, own] + best[arm, left - own]
            ):
                own = share
        counts[arm] = left * rounds // shares - (left - own) * rounds // shares
        left -= own

    t = 0
    while t < rounds:
        first = -1
        for arm in range(n_arms):
            if counts[arm] and (first < 0 or plays[arm] < plays[first]):
                first = arm
        for _ in range(counts[first]):
            arms[t] = first
            t += 1
        counts[first] = 0
    return n_arms * (rounds + shares * shares // 8) // 4  # in units of one simulated play


@kernel
def max_plus_convolve(some: Floats, others: Floats, best: Floats) -> None:
    """Set best[n] to the largest some[k] + others[n − k]."""
    best[:] = -np.inf
    for k, value in enumerate(some):
        rest = best[k:]
        for n in range(len(rest)):
            rest[n] = value + others[n] if value + others[n] > rest[n] else rest[n]
