"""How often to play each arm, if order doesn't matter: a dynamic program on a coarse grid.

The rounds are cut into G equal blocks, and the program finds the best number of blocks for each
arm. With enough effort it is exact on that grid, with G = 256. With less, it uses fewer blocks,
only the most promising arms, and a sample of each block's bonuses.
"""

import math
from typing import NamedTuple

import numpy as np

from fidelity_gym._core.checks import Floats, Ints
from fidelity_gym._core.history import History
from fidelity_gym._jit import compiled, kernel

_STEPS_PER_PLAY = 8
"""This many steps of the program take as long as one simulated play, the unit of effort."""

_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


class CountGrid(NamedTuple):
    fewest_blocks: int = 48
    most_blocks: int = 256
    fewest_arms: int = 12


@compiled
def find_plan(
    grid: CountGrid,
    history: History,
    means: Floats,
    bonuses: Floats,
    t: int,
    rounds: int,
    current_cycle: tuple[Ints, int, int],
    effort: int,
    key: int,
) -> tuple[int, int]:
    """Write all the plays to the array in `current_cycle`. Returns their number, and the effort."""
    plays, arms, steps = history.plays, current_cycle[0][:rounds], _STEPS_PER_PLAY * effort
    n_arms = min(len(means), grid.fewest_arms + steps // grid.most_blocks**2)
    blocks = min(max(int(math.sqrt(steps / n_arms)), grid.fewest_blocks), grid.most_blocks, rounds)
    samples = max(effort // (n_arms * blocks), 4)
    shortlist = np.empty(n_arms, np.int64)
    _promising_arms(plays, means, bonuses, rounds, np.empty(len(means)), shortlist)

    # gains[j, s] is what s blocks earn on arm j of the shortlist, in units of a block's length.
    # best[j, s] is the most that they earn on the arms before j.
    gains, best = np.empty((n_arms, blocks + 1)), np.empty((n_arms + 1, blocks + 1))
    for block in range(blocks + 1):
        best[0, block] = -np.inf if block else 0.0
    for j, arm in enumerate(shortlist):
        gains[j, 0] = 0.0
        for block in range(blocks):
            first = plays[arm] + block * rounds // blocks
            end = plays[arm] + (block + 1) * rounds // blocks
            bonus = _average(bonuses[arm], first, end, samples)
            gains[j, block + 1] = gains[j, block] + means[arm] + bonus
        max_plus_convolve(best[j], gains[j], best[j + 1])

    counts, left = np.empty(n_arms, np.int64), blocks
    for j in range(n_arms - 1, -1, -1):
        own = 0
        while gains[j, own] + best[j, left - own] < best[j + 1, left]:
            own += 1
        counts[j] = left * rounds // blocks - (left - own) * rounds // blocks
        left -= own
    # The least played arm goes first, since its value is the least certain. But a block or two may
    # be only what rounding left over, and each new plan would begin with that again.
    priorities = np.empty(n_arms)
    for j, arm in enumerate(shortlist):
        is_leftover = rounds > blocks and counts[j] <= 2 * (rounds // blocks + 1)
        priorities[j] = -np.inf if is_leftover else -plays[arm]
    order, placed = np.empty(n_arms, np.int64), 0
    take_highest(priorities, order)
    for listed in order:
        arms[placed : placed + counts[listed]] = shortlist[listed]
        placed += counts[listed]
    sampled = n_arms * min(samples * blocks, rounds) + 32 * len(means)
    return rounds, sampled + (n_arms * blocks**2 // 2 + rounds) // _STEPS_PER_PLAY


@kernel
def _average(bonuses: Floats, first: int, end: int, samples: int) -> float:
    """The mean of `bonuses[first:end]`, exactly or from one sample in each of its equal parts."""
    total, count = 0.0, min(samples, end - first)
    for i in range(count):
        offset = i
        if count < end - first:
            jitter = (first + i) * _GOLDEN_RATIO  # so that a periodic f isn't seen at one phase
            offset = int((i + jitter - int(jitter)) * (end - first) / count)
        total += bonuses[min(first + offset, len(bonuses) - 1)]
    return total / count


@compiled
def _promising_arms(
    plays: Ints, means: Floats, bonuses: Floats, rounds: int, scores: Floats, shortlist: Ints
) -> None:
    """Fill `shortlist` with the arms whose next plays have the best average, over any number."""
    last = bonuses.shape[1] - 1
    for arm in range(len(means)):
        # Each arm's bonuses are sampled at the same n however often it has been played, so that
        # the sampling error doesn't move it on and off the shortlist.
        scores[arm], earned, n = -np.inf, 0.0, 0
        while n < plays[arm] + rounds:
            next_n = n + 1 + n // 8
            first, end = max(n, plays[arm]), min(next_n, plays[arm] + rounds)
            if end > first:
                earned += (end - first) * bonuses[arm, min((n + next_n) // 2, last)]
                scores[arm] = max(scores[arm], means[arm] + earned / (end - plays[arm]))
            n = next_n
    take_highest(scores, shortlist)


@kernel
def take_highest(scores: Floats, indices: Ints) -> None:
    """Fill `indices` with those of the highest `scores`, highest first."""
    size = 0
    for index, score in enumerate(scores):
        place = size
        while place and score > scores[indices[place - 1]]:
            if place < len(indices):
                indices[place] = indices[place - 1]
            place -= 1
        if place < len(indices):
            indices[place], size = index, min(size + 1, len(indices))


@kernel
def max_plus_convolve(some: Floats, others: Floats, best: Floats) -> None:
    """Set best[n] to the largest some[k] + others[n − k]."""
    best[:] = -np.inf
    for k, value in enumerate(some):
        rest = best[k:]
        for n in range(len(rest)):
            rest[n] = value + others[n] if value + others[n] > rest[n] else rest[n]
