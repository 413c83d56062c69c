"""Means of each arm's latest rewards, for the rotting-bandit algorithms."""

import math
from typing import NamedTuple

import numpy as np

from agents.algorithms._parts.arm_stats import noise_scale
from agents.compiled import Floats, Ints, flag, kernel, number, positive, read_only
from fidelity_gym import Problem


class RecentMeans(NamedTuple):
    """Each arm's mean over windows of its latest rewards.

    Exact windows have every length, and `sums` holds prefix sums. Efficient ones (Seznec et al.,
    2020) have geometric lengths: a window collects rewards in `pending`, copies that to `sums` once
    it has `filled` its length, and starts again from the pending sum of the next shorter one.
    """

    exact: bool
    lengths: Ints
    inverse_lengths: Floats  # these two keep divisions out of the inner loops
    inverse_roots: Floats
    counts: Ints
    depths: Ints  # how many of an arm's windows have a value
    sums: Floats
    pending: Floats
    filled: Ints


def no_recent_means(problem: Problem, efficient: bool, growth: float = 2.0) -> RecentMeans:
    n_arms, horizon = problem.n_arms, problem.horizon
    if number("growth", growth, 1, 1e6) == 1:
        raise ValueError("growth must be above 1; got 1")
    geometric = [1]
    while flag("efficient", efficient) and geometric[-1] <= horizon:
        geometric.append(math.ceil(growth * geometric[-1]))
    lengths = np.array(geometric) if efficient else np.arange(1, horizon + 2)
    shape = n_arms, len(geometric)
    return RecentMeans(
        not efficient,
        read_only(lengths),
        read_only(1 / lengths),
        read_only(1 / np.sqrt(lengths)),
        np.zeros(n_arms, np.int64),
        np.zeros(n_arms, np.int64),
        np.zeros((n_arms, len(lengths))),
        np.zeros(shape),
        np.zeros(shape, np.int64),
    )


@kernel
def window_mean(windows: RecentMeans, arm: int, window: int) -> float:
    sums, plays = windows.sums, windows.counts[arm]
    total = sums[arm, plays] - sums[arm, plays - window - 1] if windows.exact else sums[arm, window]
    return total * windows.inverse_lengths[window]


@kernel
def add_reward(windows: RecentMeans, arm: int, reward: float) -> None:
    sums, pending, filled = windows.sums[arm], windows.pending[arm], windows.filled[arm]
    windows.counts[arm] += 1
    top = windows.depths[arm]
    if windows.exact:
        sums[top + 1] = sums[top] + reward
        windows.depths[arm] += 1
        return
    pending[0], filled[0] = reward, 1
    for window in range(1, top + 1):
        pending[window] += reward
        filled[window] += 1
    if filled[top] == windows.lengths[top]:
        pending[top + 1], filled[top + 1] = pending[top], filled[top]
        windows.depths[arm] += 1
    for window in range(top, 0, -1):
        if filled[window] == windows.lengths[window]:
            sums[window] = pending[window]
            pending[window], filled[window] = pending[window - 1], filled[window - 1]
    sums[0] = reward


def checked_sigma(problem: Problem, sigma: float | None) -> float:
    """By default the noise's own scale, which is ½ for rewards in [0, 1]."""
    return noise_scale(problem) / 2 if sigma is None else positive("sigma", sigma)


def confidence_level(problem: Problem, alpha: float, sigma: float | None) -> float:
    """2ασ², for the radius √(2ασ²·ln t / h)."""
    return 2 * positive("alpha", alpha) * checked_sigma(problem, sigma) ** 2
