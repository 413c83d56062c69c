"""`raw-ucb`: the rotting-bandit UCB of Seznec, Ménard, Lazaric and Valko (2020), cited in 4.1.

Play each arm once, then maximise  min over h of  mean_j(h) + √(2·alpha·sigma²·ln t / h),  where
mean_j(h) averages arm j's latest h total rewards and t counts completed rounds. It doesn't use f.

By default h runs over windows that grow by the factor `growth` (EFF-RAW-UCB), at O(K log t) a
round. With `efficient=False` it runs over 1 … N_j, at O(t).
`sigma` defaults to the sd of unclipped noise, and otherwise to ½.

Guarantee: Õ(√(KT)) for large alpha. The default, 1.4, is the authors' tuned value.

Examples:
    >>> from agents.experiments import compare
    >>> results = compare("LoyaltyDecreasing-v0", ["raw-ucb", "random"], 10)
    >>> results.summary()["regret"].round().tolist()
    [1.0, 22.0]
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
from agents.compiled import Algorithm, Floats, argmax, kernel
from fidelity_gym import Problem


class RawUcb(NamedTuple):
    confidence: float
    windows: RecentMeans
    indices: Floats


def start(
    problem: Problem,
    *,
    alpha: float = 1.4,
    sigma: float | None = None,
    efficient: bool = True,
    growth: float = 2.0,
) -> RawUcb:
    recent = no_recent_means(problem, efficient, growth)
    return RawUcb(confidence_level(problem, alpha, sigma), recent, np.zeros(problem.n_arms))


@kernel
def choose(state: RawUcb, t: int, key: int) -> int:
    recent, width = state.windows, math.sqrt(state.confidence * math.log(max(t, 1)))
    for arm in range(len(state.indices)):
        index = np.inf
        for window in range(recent.depths[arm]):
            radius = width * recent.inverse_roots[window]
            index = min(index, window_mean(recent, arm, window) + radius)
        state.indices[arm] = index
    return argmax(state.indices, t, key)


@kernel
def learn(state: RawUcb, t: int, arm: int, base: float, reward: float, key: int) -> None:
    add_reward(state.windows, arm, reward)


ALGORITHM = Algorithm("raw-ucb", start, choose, learn, ("decreasing loyalty",))
