"""Means with intervals, and fitted slopes."""

import functools
import math

import numpy as np

from fidelity_gym._core import Floats, Ints


@functools.cache
def student_quantile(degrees: int) -> float:
    """The t with P(|T| < t) = 0.95. Importing SciPy for it would take a tenth of a command's time.

    With T = √degrees · tan θ, the density of θ is proportional to cos(θ)^(degrees − 1).
    """
    scale = 2 * math.exp(math.lgamma((degrees + 1) / 2) - math.lgamma(degrees / 2)) / math.pi**0.5
    (nodes, weights), angle = np.polynomial.legendre.leggauss(24), 0.0
    for _ in range(12):  # Newton's method
        mass = angle / 2 * weights @ np.cos(angle / 2 * (nodes + 1)) ** (degrees - 1)
        angle += (0.95 / scale - mass) / math.cos(angle) ** (degrees - 1)
    return math.sqrt(degrees) * math.tan(angle)


def interval(samples: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean along the first axis, and its 95% Student interval. One sample gives no interval."""
    size = len(samples)
    blank = np.full(samples.shape[1:], np.nan)[()]  # a number if the samples are numbers
    mean = samples.mean(axis=0) if size else blank
    if size < 2:
        return mean, blank, blank
    half_width = student_quantile(size - 1) * samples.std(axis=0, ddof=1) / np.sqrt(size)
    return mean, mean - half_width, mean + half_width


def grouped_interval(samples: Floats, groups: Ints) -> tuple[Floats, Floats, Floats]:
    """`interval` for samples that are independent only from one group to another.

    It is Student's interval over the groups' means, with weights if their sizes differ.
    """
    names, mean = np.unique(groups), interval(samples)[0]
    if len(names) < 2:
        return mean, mean * np.nan, mean * np.nan
    deviations = np.array([(samples[groups == name] - mean).sum(axis=0) for name in names])
    return mean, *interval(mean + deviations * len(names) / len(samples))[1:]


def interval_over_runs(samples: Floats, seeds: Ints, *train_seeds: int) -> tuple[Floats, ...]:
    """`interval` for samples that depend on agents with these numbers of training seeds.

    Runs that share a trained policy are not independent. They are those whose seeds are equal
    modulo the number of training seeds.
    """
    counts = [count for count in train_seeds if count > 1]
    return grouped_interval(samples, seeds % math.gcd(*counts)) if counts else interval(samples)


def paired_interval(
    losses: tuple[Floats, Floats], seeds: tuple[Ints, Ints], train_seeds: tuple[int, int]
) -> tuple[Floats, ...]:
    """`interval_over_runs` of one agent's losses less another's, on the seeds that both played."""
    shared, here, there = np.intersect1d(*seeds, assume_unique=True, return_indices=True)
    return interval_over_runs(losses[0][here] - losses[1][there], shared, *train_seeds)


def interquartile_mean(samples: Floats) -> float:
    """The mean without the lowest and the highest quarter, rounded down."""
    cut = len(samples) // 4
    return float(np.sort(samples)[cut : len(samples) - cut].mean())


def rests_on_few(samples: Floats) -> bool:
    """Whether a few outliers dominate the mean, so that Student's interval may be too narrow.

    The outliers are the k = min(⌈n/10⌉, 10) of the n samples that lie furthest from the mean. They
    dominate if they hold more than 0.8·(1 − k/n) of the squared deviations, and leaving them out
    moves the mean by more than 2%. This is the `fragile` column of a summary.

    Args:
        samples: one number a run. With fewer than 5, the answer is False.

    Examples:
        >>> rests_on_few([1.0] * 19 + [50.0]), rests_on_few(range(20))
        (True, False)
    """
    samples = np.asarray(samples, float)
    if len(samples) < 5:
        return False
    mean, outliers = samples.mean(), min(math.ceil(len(samples) / 10), 10)
    nearest_first = samples[np.argsort(np.abs(samples - mean))]
    squares = (nearest_first - mean) ** 2
    shift = mean - nearest_first[:-outliers].mean()
    # k equal outliers among otherwise equal samples hold 1 − k/n of the squares.
    share = 0.8 * (1 - outliers / len(samples))
    return bool(squares[-outliers:].sum() > share * squares.sum() and abs(shift) > 0.02 * abs(mean))


def power_law(sizes: Floats, values: Floats) -> tuple[float, float]:
    """(a, c) of the least-squares fit value = c·size^a in logs; NaN unless all are positive."""
    if len(set(sizes)) < 2 or not (np.all(values > 0) and np.all(sizes > 0)):
        return np.nan, np.nan
    slope, intercept = np.polyfit(np.log(sizes), np.log(values), 1)
    return float(slope), float(np.exp(intercept))
