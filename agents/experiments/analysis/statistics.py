"""Means with intervals, and fitted slopes."""

import math

import numpy as np
from scipy.special import stdtrit

from fidelity_gym._core import Floats, Ints


def interval(samples: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean along the first axis, and its 95% Student interval. One sample gives no interval."""
    size = len(samples)
    blank = np.full(samples.shape[1:], np.nan)
    mean = samples.mean(axis=0) if size else blank
    if size < 2:
        return mean, blank, blank
    half_width = stdtrit(size - 1, 0.975) * samples.std(axis=0, ddof=1) / np.sqrt(size)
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


def interquartile_mean(samples: Floats) -> float:
    """The mean without the lowest and the highest quarter, rounded down."""
    cut = len(samples) // 4
    return float(np.sort(samples)[cut : len(samples) - cut].mean())


def rests_on_few(samples: Floats) -> bool:
    """Whether a few runs carry the mean, so that Student's interval can't be trusted.

    They do if the tenth of the runs that lie furthest out, and at most 10, hold four fifths of the
    variance and move the mean by more than 2%.
    """
    if len(samples) < 5:
        return False
    mean, few = samples.mean(), min(math.ceil(len(samples) / 10), 10)
    order = np.argsort(np.abs(samples - mean))
    squares, shift = (samples[order] - mean) ** 2, mean - samples[order[:-few]].mean()
    share = 0.8 * (1 - few / len(samples))  # of the most that they could hold
    return bool(squares[-few:].sum() > share * squares.sum() and abs(shift) > 0.02 * abs(mean))


def power_law(sizes: Floats, regrets: Floats) -> tuple[float, float]:
    """(a, c) of the least-squares fit regret = c·x^a in logs; NaN unless all are positive."""
    if len(set(sizes)) < 2 or not (np.all(regrets > 0) and np.all(sizes > 0)):
        return np.nan, np.nan
    slope, intercept = np.polyfit(np.log(sizes), np.log(regrets), 1)
    return float(slope), float(np.exp(intercept))
