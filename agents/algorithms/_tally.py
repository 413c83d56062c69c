"""Plays and summed rewards by arm, and the upper confidence bound that several agents share."""

import math
from typing import NamedTuple

import numpy as np

from agents.compiled import Floats, Ints, kernel


class Tally(NamedTuple):
    counts: Ints
    sums: Floats


def empty_tally(n_arms: int) -> Tally:
    return Tally(np.zeros(n_arms, np.int64), np.zeros(n_arms))


@kernel
def count(tally: Tally, arm: int, reward: float) -> None:
    tally.counts[arm] += 1
    tally.sums[arm] += reward


@kernel
def mean(tally: Tally, arm: int) -> float:
    return tally.sums[arm] / tally.counts[arm]


@kernel
def kl_index(tally: Tally, arm: int, fair_share: float) -> float:
    """The largest q ≤ 1 with N·kl(mean, q) ≤ max(0, ln(fair_share/N))."""
    plays, p = tally.counts[arm], mean(tally, arm)
    if plays >= fair_share or p >= 1:
        return p
    level = math.log(fair_share / plays) / plays
    if p <= 0:
        return -math.expm1(-level)
    # In y = −ln(1 − q) the divergence is convex and has no pole, so Newton's method falls to the
    # root from any start above it. Both starts are; the second is Pinsker's.
    target = level - p * math.log(p) - (1 - p) * math.log(1 - p)
    y, pinsker = target / (1 - p), p + math.sqrt(level / 2)
    if pinsker < 1:
        y = min(y, -math.log(1 - pinsker))
    for _ in range(50):
        q = 1 - math.exp(-y)
        excess = (1 - p) * y - p * math.log(q) - target
        if excess < 1e-7 * level + 1e-15:
            break
        y -= excess / (1 - p / q)
    return q
