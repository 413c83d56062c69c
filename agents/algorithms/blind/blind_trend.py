"""`blind-trend`: follow each arm's total rewards along a line, and play the best outlook.

For unknown f that rises and is concave, so that the line through two stretches of it lies above all
that follows. If an arm has reached play d, the stretches are (d/8, d/2] and (d/2, d]. The line
passes through an upper bound on the later one's mean, and stops 1 above the earlier one's. The
outlook is its average over the rounds that are left.

The slope is its posterior mean plus two standard deviations, from a normal prior whose mean and
deviation are r/T. A slope of 1/T takes about (4σT)^(2/3) plays to see, and r is a sixteenth of how
often T can afford that for every arm, but at least 0.4. R-ed-UCB (Metelli et al., 2022) has the
same kind of line, with a worst-case bound on the slope that keeps it exploring for far longer.

Guarantee: none. No algorithm can learn a convex f, which may stay flat until it is too late.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from agents.algorithms._parts.batches import Batch, is_batch_over, no_batch, start_batch
from agents.algorithms._parts.variance_bounds import blind_rounds, record, upper_bound, variance_cap
from agents.compiled import Algorithm, Floats, Ints, argmax, kernel
from fidelity_gym import Problem

_FIRST_PLAYS = 4


class BlindTrend(NamedTuple):
    horizon: int
    longest: int  # no play counts as more
    prior: float  # the slope's mean and standard deviation
    rounds: float
    cap: float
    history: Any
    bins: Floats  # for each arm and range of n, a sample and the sum of its n
    depths: Ints
    outlooks: Floats
    batch: Batch


def start(problem: Problem) -> BlindTrend:
    n_arms, horizon = problem.n_arms, problem.horizon
    longest = min(problem.window or horizon, horizon)
    affordable = horizon / (n_arms * (4 * (problem.noise_sd or 0.5) * horizon) ** (2 / 3))
    return BlindTrend(
        horizon,
        longest,
        max(affordable / 16, 0.4) / longest,
        blind_rounds(problem),
        variance_cap(problem),
        problem.history(),
        np.zeros((n_arms, _bin(horizon) + 1, 4)),
        np.zeros(n_arms, np.int64),
        np.zeros(n_arms),
        no_batch(),
    )


@kernel
def _bin(n: int) -> int:
    return int(16 * math.log(n)) + 1 if n else 0


@kernel
def _stretch(bins: Floats, after: int, last: int) -> tuple[float, float, float, float]:
    count = total = squares = places = 0.0
    for row in bins[_bin(after) + 1 : _bin(last) + 1]:
        count, total, squares, places = (
            count + row[0],
            total + row[1],
            squares + row[2],
            places + row[3],
        )
    return count, total, squares, places / count


@kernel
def _outlook(state: BlindTrend, arm: int, left: int) -> float:
    depth, plays = state.depths[arm], state.history.plays[arm]
    if depth < min(_FIRST_PLAYS, state.longest):
        return math.inf
    count, total, squares, centre = _stretch(state.bins[arm], depth // 2, depth)
    level = upper_bound(count, total, squares, state.rounds, state.cap)
    if depth == 1:
        return level
    count_0, total_0, squares_0, centre_0 = _stretch(state.bins[arm], depth // 8, depth // 2)
    spread = squares - total**2 / count + squares_0 - total_0**2 / count_0
    variance = min((spread + 4 * state.cap) / (count + count_0), state.cap)
    span, prior = centre - centre_0, state.prior
    doubt = 1 / (1 + (prior * span) ** 2 / (variance * (1 / count + 1 / count_0)))
    seen = (total / count - total_0 / count_0) / span
    slope = max((1 - doubt) * seen + prior * (doubt + 2 * math.sqrt(doubt)), 0.0)
    first, rise = level + slope * (plays - centre), slope * left
    ceiling = min(total_0 / count_0 + 1, 2.0, level + slope * (state.longest - centre))
    room = max(ceiling - first, 0.0)
    return first + (rise / 2 if rise <= room else room - room * room / (2 * rise))


@kernel
def choose(state: BlindTrend, t: int, key: int) -> int:
    if is_batch_over(state.batch, t):
        for arm in range(len(state.outlooks)):
            state.outlooks[arm] = _outlook(state, arm, state.horizon - t)
        arm = argmax(state.outlooks, t, key)
        depth = state.depths[arm]
        # An arm that has lost ground must pass its old depth before it shows anything new.
        length = 2 * (depth - state.history.plays[arm]) + depth // 8 + 1
        start_batch(state.batch, arm, t, max(length, _FIRST_PLAYS - depth))
    return state.batch.arm[0]


@kernel
def learn(state: BlindTrend, t: int, arm: int, base: float, reward: float, key: int) -> None:
    n = state.history.plays[arm] + 1
    sums = state.bins[arm, _bin(n)]
    record(sums, reward)
    sums[3] += n
    state.depths[arm] = max(state.depths[arm], n)
    state.history.advance(arm)


SETTINGS = "general loyalty", "increasing subscription", "increasing window"
ALGORITHM = Algorithm("blind-trend", start, choose, learn, SETTINGS)
