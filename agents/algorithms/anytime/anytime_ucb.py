"""`anytime-ucb`: an upper bound on the base mean, plus the best average bonus that lies ahead.

An arm with p plays to its credit looks ahead h = 1, 2, 4, … plays, or to its next coupon, and adds
the largest  (F(p + h) − F(p))/h.  That is the next bonus if f falls, and the bonus of staying if it
rises. At round t it never looks past play t + 1.

Where a switch loses c in bonuses, the present arm's index gets 0.7·√(c/t) more. The best arm is
held for its h rounds, but for at most 1 + c/4 + N/8, or 1 + c/4 + 2N/3 after a switch, where N
counts its plays. With `forget`, old rewards are discounted.

Guarantee: none is proved. If f rises for ever, the best arm changes with the horizon, and no agent
is good at every horizon.
Revision 2: unbounded rewards may lie at any level.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from agents.algorithms._parts.anytime_bounds import (
    AnytimeBounds,
    initial_bounds,
    switching_cost_so_far,
    switching_costs,
    update_bounds,
    why_not_counting_plays,
)
from agents.algorithms._parts.arm_stats import revised_for_unbounded_rewards
from agents.algorithms._parts.batches import Batch, is_batch_over, no_batch, start_batch
from agents.algorithms._parts.variance_bounds import COUNT, Centring, centring
from agents.compiled import Algorithm, Floats, Ints, argmax, kernel, read_only
from fidelity_gym import Problem


class AnytimeUcb(NamedTuple):
    decreasing_until: int  # in rounds before this one, f counts as decreasing
    coupons_until: int  # and as coupons with these `periods`
    cumulative: Floats
    periods: Ints
    switching_costs: Floats
    history: Any
    bounds: AnytimeBounds
    indices: Floats
    batch: Batch
    centring: Centring


def start(problem: Problem, *, forget: bool = False) -> AnytimeUcb:
    return AnytimeUcb(
        problem.horizon if problem.family == "decreasing" else 0,
        problem.horizon if problem.family == "coupon" else 0,
        problem.cumulative,
        read_only(problem.thresholds.plays),
        switching_costs(problem),
        problem.history(),
        initial_bounds(problem, forget),
        np.zeros(problem.n_arms),
        no_batch(),
        centring(problem),
    )


@kernel
def _best_lookahead(state: AnytimeUcb, arm: int, t: int) -> tuple[float, int]:
    """The best average bonus of the arm's next h plays, and h. Of equal ones, the longest."""
    plays, earned, period = state.history.plays[arm], state.cumulative[arm], state.periods[arm]
    if t < state.coupons_until and 1 < period <= t + 1:
        wait = period - plays % period
        return earned[period] / wait, wait
    longest = 1 if t < state.decreasing_until else t + 1 - plays
    best, best_length, power = -1.0, 1, 1
    while power < 2 * longest:
        length = min(power, longest)
        average = (earned[plays + length] - earned[plays]) / length
        if average >= best - 1e-9:
            best, best_length = average, length
        power *= 2
    return best, best_length


@kernel
def choose(state: AnytimeUcb, t: int, key: int) -> int:
    if is_batch_over(state.batch, t):
        for arm in range(len(state.indices)):
            state.indices[arm] = state.bounds.upper[arm] + _best_lookahead(state, arm, t)[0]
        current, cost = state.batch.arm[0], switching_cost_so_far(state.switching_costs, t)
        state.indices[current] += 0.7 * math.sqrt(cost / (t + 1))
        arm = argmax(state.indices, t, key)
        plays = state.bounds.samples[arm, COUNT]
        longest = int(1 + cost / 4 + plays * (1 / 8 if arm == current else 2 / 3))
        start_batch(state.batch, arm, t, min(_best_lookahead(state, arm, t)[1], longest))
    return state.batch.arm[0]


@kernel
def learn(state: AnytimeUcb, t: int, arm: int, base: float, reward: float, key: int) -> None:
    update_bounds(state.bounds, state.centring, t, arm, base, 1.0)
    state.history.advance(arm)


ALGORITHM = Algorithm(
    "anytime-ucb",
    start,
    choose,
    learn,
    refuses=why_not_counting_plays,
    revision=revised_for_unbounded_rewards,
)
