"""Means with intervals, and fitted slopes."""

import numpy as np
from scipy.special import stdtrit

from fidelity_gym._core import Floats


def interval(samples: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean along the first axis, and its 95% Student interval. One sample gives no interval."""
    size = len(samples)
    blank = np.full(samples.shape[1:], np.nan)
    mean = samples.mean(axis=0) if size else blank
    if size < 2:
        return mean, blank, blank
    half_width = stdtrit(size - 1, 0.975) * samples.std(axis=0, ddof=1) / np.sqrt(size)
    return mean, mean - half_width, mean + half_width


def power_law(horizons: Floats, regrets: Floats) -> tuple[float, float]:
    """(a, c) of the least-squares fit regret = c·T^a in logs; NaN unless all are positive."""
    if len(horizons) < 2 or not np.all(regrets > 0):
        return np.nan, np.nan
    slope, intercept = np.polyfit(np.log(horizons), np.log(regrets), 1)
    return float(slope), float(np.exp(intercept))
