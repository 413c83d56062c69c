"""`fewa`: filtering on expanding window averages (Seznec et al., 2019), cited in section 4.1.

Each round, start with all arms and h = 1. If one of them has fewer than h plays, play the least
played. Otherwise drop those whose mean over their latest h total rewards trails the best by more
than 2√(2·alpha·sigma²·ln t / h), and raise h. It doesn't use f, and costs O(t) a round.
`efficient=True` is EFF-FEWA, whose windows grow by the factor `growth`.
`sigma` defaults to the sd of unclipped noise, and otherwise to ½.

Guarantee: Õ(√(KT)) for large alpha. The default, 0.06, is the authors' tuned value.

Examples:
    >>> from agents.experiments import compare
    >>> results = compare("LoyaltyDecreasing-v0", ["fewa", "random"], 10)
    >>> results.summary()["regret"].round().tolist()
    [2.0, 22.0]
"""

import math
from typing import NamedTuple

import numpy as np

from agents.algorithms._parts.recent_means import (
    RecentMeans,
    add_reward,
    confidence_level,
    no_recent_means,
    window_mean,
)
from agents.compiled import Algorithm, Floats, Ints, argmax, kernel
from fidelity_gym import Problem


class Fewa(NamedTuple):
    confidence: float
    windows: RecentMeans
    active: Ints  # the arms that have passed the filters so far
    scores: Floats


def start(
    problem: Problem,
    *,
    alpha: float = 0.06,
    sigma: float | None = None,
    efficient: bool = False,
    growth: float = 2.0,
) -> Fewa:
    n_arms, recent = problem.n_arms, no_recent_means(problem, efficient, growth)
    return Fewa(
        confidence_level(problem, alpha, sigma),
        recent,
        np.zeros(n_arms, np.int64),
        np.zeros(n_arms),
    )


@kernel
def choose(state: Fewa, t: int, key: int) -> int:
    recent, active, scores = state.windows, state.active, state.scores
    width = 2 * math.sqrt(state.confidence * math.log(max(t, 1)))
    size, window, common_windows = len(active), 0, t
    for arm in range(size):
        active[arm], common_windows = arm, min(common_windows, recent.depths[arm])
    while size > 1 and window < common_windows:
        best = -np.inf
        for i in range(size):
            scores[i] = window_mean(recent, active[i], window)
            best = max(best, scores[i])
        kept, common_windows = 0, t
        for i in range(size):
            if scores[i] >= best - width * recent.inverse_roots[window]:
                active[kept] = active[i]
                common_windows = min(common_windows, recent.depths[active[i]])
                kept += 1
        size, window = kept, window + 1
    for i in range(size):
        scores[i] = -recent.counts[active[i]]
    return active[argmax(scores[:size], t, key)]


@kernel
def learn(state: Fewa, t: int, arm: int, base: float, reward: float, key: int) -> None:
    add_reward(state.windows, arm, reward)


ALGORITHM = Algorithm("fewa", start, choose, learn, ("decreasing loyalty",))
