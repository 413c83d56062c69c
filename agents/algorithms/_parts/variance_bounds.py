"""Variance-aware upper confidence bounds, for the `blind` and `anytime` agents.

A sample of rewards is kept as an array of three sums: of 1, of x and of x². Adding two such
arrays pools their samples.
"""

import math
from typing import NamedTuple

import numpy as np

from agents.compiled import Floats, kernel
from fidelity_gym import Problem

COUNT, SUM, SQUARES = 0, 1, 2

MAX_BOUNDED_TOTAL = 2.0
"""A base reward in [0, 1] plus a bonus in [0, 1]."""


def max_variance(problem: Problem) -> float:
    """Never below 1/4, which also covers the variance of a bonus in [0, 1]."""
    return max(problem.noise_sd or 0.5, 0.5) ** 2


def confidence_rounds(problem: Problem) -> float:
    """The `rounds` to give `upper_bound` for total rewards. It is above T, for wider bounds."""
    return 4.0 * problem.horizon


def longest_probe(problem: Problem) -> int:
    """⌈(T/K)^(2/3)⌉: up to which n an agent without f follows an arm that has shown no bonus.

    It grows with T, so any fixed wait is outlasted, and all arms' probes take K^(1/3)·T^(2/3).
    """
    return math.ceil((problem.horizon / problem.n_arms) ** (2 / 3))


@kernel
def record(sample: Floats, reward: float) -> None:
    sample[COUNT] += 1
    sample[SUM] += reward
    sample[SQUARES] += reward * reward


@kernel
def upper_bound(
    count: float, total: float, squares: float, rounds: float, max_variance: float
) -> float:
    """mean + √(2vx/N), with exploration rate x = y²/(y + 10) and y = max(0, ln(4·rounds/N)).

    x is near ln(rounds/N) for small samples, and is tuned to be lower for large ones. v is the
    empirical variance, with 1 + x pseudo-observations of variance `max_variance`, and is at most
    `max_variance`. So a sample of equal rewards still has a radius of order x/N.
    """
    if count == 0:
        return math.inf
    y = max(math.log(4 * rounds / count), 0.0)
    mean, rate = total / count, y * y / (y + 10)
    variance = min((squares - total * mean + max_variance * (1 + rate)) / count, max_variance)
    return mean + math.sqrt(2 * max(variance, 0.0) * rate / count)


@kernel
def sample_upper_bound(sample: Floats, rounds: float, max_variance: float) -> float:
    return upper_bound(sample[COUNT], sample[SUM], sample[SQUARES], rounds, max_variance)


@kernel
def discount(samples: Floats, elapsed: float, t: int) -> None:
    """Discount each row for `elapsed` rounds. At round t the time constant is 4·t^(2/3)."""
    factor = math.exp(-elapsed / (4 * (t + 1) ** (2 / 3)))
    for row in range(len(samples)):
        for column in range(3):
            samples[row, column] *= factor


@kernel
def discount_slowdown(n_arms: int, switch_cost: float) -> float:
    """A factor on the time constant. Discounting makes an agent retry every arm, at a cost."""
    return ((1 + switch_cost) * n_arms / 2) ** (1 / 3)


class Centring(NamedTuple):
    """Unbounded rewards are recorded less their arm's first reward. Bounded ones stay as they are.

    An agent then plays alike whatever constant is added to the rewards, and sums of squares keep
    their precision.
    """

    is_bounded: bool
    untried: float  # an upper bound for an arm with no reward yet, on the scale of `offset`
    centres: Floats
    highest: Floats  # of the centres so far


def centring(problem: Problem) -> Centring:
    untried = MAX_BOUNDED_TOTAL + 10 * (problem.noise_sd or 0.0)
    return Centring(problem.noise_sd is None, untried, np.zeros(problem.n_arms), np.zeros(1))


@kernel
def centred(centring: Centring, t: int, arm: int, reward: float, is_first: bool) -> float:
    """The reward to record. `is_first` says that none has been recorded for this arm."""
    if is_first and not centring.is_bounded:
        centring.centres[arm] = reward
        centring.highest[0] = max(centring.highest[0], reward) if t else reward
    return reward - centring.centres[arm]


@kernel
def offset(centring: Centring, arm: int) -> float:
    """What to add to a mean of centred rewards, to compare it with other arms'.

    The best arms then lie near 0. Every arm's offset may change when one is first played.
    """
    return centring.centres[arm] - centring.highest[0]


@kernel
def bound_bins(
    samples: Floats,
    centring: Centring,
    arm: int,
    is_decreasing: bool,
    rounds: float,
    max_variance: float,
    bounds: Floats,
) -> None:
    """Fill `bounds` with finite upper bounds on an arm's total reward, one for each range of n.

    If f decreases, a pool of bins that ends at or before a bin bounds it too. Pools that double
    in size are tried, and the least bound is kept.
    """
    ceiling = _max_total(samples, centring, rounds, max_variance)
    shift = offset(centring, arm) if ceiling < math.inf else 0.0
    least = ceiling = ceiling if ceiling < math.inf else centring.untried
    for bin_index in range(len(samples)):
        own = sample_upper_bound(samples[bin_index], rounds, max_variance)
        least = min(least if is_decreasing else ceiling, own)
        count, total, squares = samples[bin_index]
        if is_decreasing and count > 0:
            last_tried = count
            for earlier in range(bin_index - 1, -1, -1):
                count += samples[earlier, COUNT]
                total += samples[earlier, SUM]
                squares += samples[earlier, SQUARES]
                if count >= 2 * last_tried:
                    least = min(least, upper_bound(count, total, squares, rounds, max_variance))
                    last_tried = count
        bounds[bin_index] = least + shift


@kernel
def _max_total(samples: Floats, centring: Centring, rounds: float, max_variance: float) -> float:
    """Bonuses lie in [0, 1], so no bin of an arm pays over 1 more than any other."""
    if centring.is_bounded:
        return centring.untried
    least = math.inf
    for sample in samples:
        least = min(least, sample_upper_bound(sample, rounds, max_variance))
    return least + 1
