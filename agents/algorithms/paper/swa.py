"""`swa`: the sliding-window average of Levine, Crammer and Mannor (2017), cited in section 4.1.

Let M = ⌈alpha·(16·sigma²·T²·ln(√2·T)/K²)^(1/3)⌉. Play each arm M times, least played first, then
maximise the mean of the latest M total rewards. It doesn't use f.

`doubling=True` is wSWA without restarts, the form behind the published FEWA figures: T is replaced
by the least power of two above the completed rounds, and all data are kept.
`sigma` defaults to the sd of unclipped noise, and otherwise to ½.

Guarantee: Õ(K^(1/3)·T^(2/3)).

Examples:
    >>> from agents.experiments import compare
    >>> results = compare("LoyaltyDecreasing-v0", ["swa", "random"], 10)
    >>> results.summary()["regret"].round().tolist()
    [2.0, 22.0]
"""

from typing import NamedTuple

import numpy as np

from agents.algorithms._parts.recent_means import (
    RecentMeans,
    add_reward,
    checked_sigma,
    no_recent_means,
    window_mean,
)
from agents.compiled import Algorithm, Floats, Ints, argmax, flag, kernel, positive, read_only
from fidelity_gym import Problem


class Swa(NamedTuple):
    horizons: Ints  # T, or the powers of two
    lengths: Ints  # M until each of the horizons
    windows: RecentMeans
    scores: Floats


def start(
    problem: Problem, *, alpha: float = 0.2, sigma: float | None = None, doubling: bool = False
) -> Swa:
    horizons = np.array([problem.horizon])
    if flag("doubling", doubling):
        horizons = 2 ** np.arange(problem.horizon.bit_length() + 1)
    alpha, sigma = positive("alpha", alpha), checked_sigma(problem, sigma)
    cubes = (4 * sigma * horizons / problem.n_arms) ** 2 * np.log(2**0.5 * horizons)
    lengths = np.ceil(alpha * np.cbrt(cubes)).clip(1, problem.horizon).astype(np.int64)
    recent = no_recent_means(problem, efficient=False)
    return Swa(read_only(horizons), read_only(lengths), recent, np.zeros(problem.n_arms))


@kernel
def choose(state: Swa, t: int, key: int) -> int:
    phase = 0
    while state.horizons[phase] <= t:
        phase += 1
    for arm in range(len(state.scores)):
        missing = state.lengths[phase] - state.windows.counts[arm]
        if missing > 0:
            state.scores[arm] = 1e100 * missing  # above any mean
        else:
            state.scores[arm] = window_mean(state.windows, arm, state.lengths[phase] - 1)
    return argmax(state.scores, t, key)


@kernel
def learn(state: Swa, t: int, arm: int, base: float, reward: float, key: int) -> None:
    add_reward(state.windows, arm, reward)


ALGORITHM = Algorithm("swa", start, choose, learn, ("decreasing loyalty",))
