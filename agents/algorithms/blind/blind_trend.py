"""`blind-trend`: extrapolate each arm's total rewards along a line, and play the best forecast.

For unknown f that rises and is concave, so that the line through two ranges of plays lies above
all later plays. If an arm has reached play d, the ranges are (d/8, d/2] and (d/2, d]. The line
passes through an upper bound on the later one's mean, and stops 1 above the earlier one's mean.
An arm's index is the line's average over the rounds that are left.

The slope is its posterior mean plus two standard deviations, from a normal prior whose mean and
deviation are r/T. A slope of 1/T takes about (4σT)^(2/3) plays to detect. If T rounds are enough
to do that A times for every arm, r = max(A/16, 0.4). R-ed-UCB (Metelli et al., 2022) has the same
kind of line, with a worst-case bound on the slope that keeps it exploring for far longer.

Guarantee: none. No algorithm can learn a convex f, which may stay flat until it is too late.
Revision 2: unbounded rewards may lie at any level.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from agents.algorithms._parts.arm_stats import revised_for_unbounded_rewards
from agents.algorithms._parts.batches import Batch, is_batch_over, no_batch, start_batch
from agents.algorithms._parts.variance_bounds import (
    COUNT,
    MAX_BOUNDED_TOTAL,
    SQUARES,
    SUM,
    Centring,
    centred,
    centring,
    confidence_rounds,
    max_variance,
    record,
    upper_bound,
)
from agents.compiled import Algorithm, Floats, Ints, argmax, kernel
from fidelity_gym import Problem

_FIRST_PLAYS = 4
_SUM_OF_N = 3
"""A bin's fourth column, after those of its sample."""


class BlindTrend(NamedTuple):
    horizon: int
    largest_n: int
    prior: float  # the slope's mean and standard deviation
    confidence_rounds: float
    max_variance: float
    history: Any
    bins: Floats  # arms × geometric ranges of n
    depths: Ints  # the largest n that each arm has reached
    indices: Floats
    batch: Batch
    centring: Centring


def start(problem: Problem) -> BlindTrend:
    n_arms, horizon = problem.n_arms, problem.horizon
    largest_n = min(problem.window or horizon, horizon)
    affordable = horizon / (n_arms * (4 * (problem.noise_sd or 0.5) * horizon) ** (2 / 3))
    return BlindTrend(
        horizon,
        largest_n,
        max(affordable / 16, 0.4) / largest_n,
        confidence_rounds(problem),
        max_variance(problem),
        problem.history(),
        np.zeros((n_arms, bin_of(horizon) + 1, 4)),
        np.zeros(n_arms, np.int64),
        np.zeros(n_arms),
        no_batch(),
        centring(problem),
    )


@kernel
def bin_of(n: int) -> int:
    return int(16 * math.log(n)) + 1 if n else 0


@kernel
def pooled(bins: Floats, after: int, last: int) -> tuple[float, float, float, float]:
    """The sample of the plays with after < n ≤ last, and their mean n."""
    count = total = squares = sum_of_n = 0.0
    for row in bins[bin_of(after) + 1 : bin_of(last) + 1]:
        count += row[COUNT]
        total += row[SUM]
        squares += row[SQUARES]
        sum_of_n += row[_SUM_OF_N]
    return count, total, squares, sum_of_n / count


@kernel
def _forecast(state: BlindTrend, arm: int, rounds_left: int) -> float:
    """An upper bound on the arm's mean centred reward, if it is played from now to the end."""
    depth, plays = state.depths[arm], state.history.plays[arm]
    if depth < min(_FIRST_PLAYS, state.largest_n):
        return math.inf
    count, total, squares, late_n = pooled(state.bins[arm], depth // 2, depth)
    upper = upper_bound(count, total, squares, state.confidence_rounds, state.max_variance)
    if depth == 1:
        return upper
    slope, early_mean = slope_bound(state, arm)
    ceiling = min(early_mean + 1, upper + slope * (state.largest_n - late_n))
    if state.centring.is_bounded:
        ceiling = min(ceiling, MAX_BOUNDED_TOTAL)
    now = upper + slope * (plays - late_n)
    return now + average_rise(slope * rounds_left, max(ceiling - now, 0.0))


@kernel
def slope_bound(state: BlindTrend, arm: int) -> tuple[float, float]:
    """An upper bound on the slope of the arm's rewards in n, and the earlier range's mean."""
    depth, bins = state.depths[arm], state.bins[arm]
    count, total, squares, late_n = pooled(bins, depth // 2, depth)
    early_count, early_total, early_squares, early_n = pooled(bins, depth // 8, depth // 2)
    deviations = squares - total**2 / count + early_squares - early_total**2 / early_count
    variance = (deviations + 4 * state.max_variance) / (count + early_count)
    difference_variance = min(variance, state.max_variance) * (1 / count + 1 / early_count)
    distance, prior = late_n - early_n, state.prior
    prior_weight = 1 / (1 + (prior * distance) ** 2 / difference_variance)
    observed = (total / count - early_total / early_count) / distance
    slope = (1 - prior_weight) * observed + prior * (prior_weight + 2 * math.sqrt(prior_weight))
    return max(slope, 0.0), early_total / early_count


@kernel
def average_rise(rise: float, room: float) -> float:
    """The average of a line from 0 to `rise` that is cut off at `room`."""
    return rise / 2 if rise <= room else room - room * room / (2 * rise)


@kernel
def choose(state: BlindTrend, t: int, key: int) -> int:
    if is_batch_over(state.batch, t):
        for arm, centre in enumerate(state.centring.centres):
            state.indices[arm] = centre + _forecast(state, arm, state.horizon - t)
        arm = argmax(state.indices, t, key)
        depth = state.depths[arm]
        # An arm whose n has fallen must pass its old depth before it shows anything new.
        length = 2 * (depth - state.history.plays[arm]) + depth // 8 + 1
        start_batch(state.batch, arm, t, max(length, _FIRST_PLAYS - depth))
    return state.batch.arm[0]


@kernel
def learn(state: BlindTrend, t: int, arm: int, base: float, reward: float, key: int) -> None:
    n = state.history.plays[arm] + 1
    sums = state.bins[arm, bin_of(n)]
    record(sums, centred(state.centring, t, arm, reward, state.depths[arm] == 0))
    sums[_SUM_OF_N] += n
    state.depths[arm] = max(state.depths[arm], n)
    state.history.advance(arm)


SETTINGS = "general loyalty", "increasing subscription", "increasing window"
ALGORITHM = Algorithm(
    "blind-trend", start, choose, learn, SETTINGS, revision=revised_for_unbounded_rewards
)
