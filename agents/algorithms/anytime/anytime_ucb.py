"""`anytime-ucb`: an optimistic base mean, plus the best average bonus that lies ahead.

An arm that has p plays to its credit looks ahead h = 1, 2, 4, … plays, and to its next coupon, and
adds the best of  (F(p + h) − F(p))/h.  That is the next bonus if f falls, and the bonus of staying
if it rises. At round t it never looks past play t + 1, so it can't tell where the table of f ends.

Where a switch loses c in bonuses, the present arm gets 0.7·√(c/t) more. The best arm is held for
its h, but for at most 1 + c/4 + N/8 rounds, or 1 + c/4 + 2N/3 after a switch. With `forget`, old
rewards fade.

Guarantee: none is proved. If f rises for ever, the best arm changes with the horizon, and no agent
is good at them all.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from agents.algorithms._parts.anytime_bounds import (
    AnytimeBounds,
    hopes,
    restart_cost_so_far,
    restart_costs,
    update,
)
from agents.algorithms._parts.batches import Batch, is_batch_over, no_batch, start_batch
from agents.algorithms._parts.variance_bounds import COUNT
from agents.compiled import Algorithm, Floats, Ints, argmax, kernel, read_only
from fidelity_gym import Problem


class AnytimeUcb(NamedTuple):
    falls: bool
    cumulative: Floats
    periods: Ints
    costs: Floats
    history: Any
    hopes: AnytimeBounds
    indices: Floats
    batch: Batch


def start(problem: Problem, *, forget: bool = False) -> AnytimeUcb:
    has_coupons = problem.family == "coupon"
    return AnytimeUcb(
        problem.family == "decreasing",
        problem.cumulative,
        problem.thresholds.plays if has_coupons else read_only(np.ones(problem.n_arms, np.int64)),
        restart_costs(problem),
        problem.history(),
        hopes(problem, forget),
        np.zeros(problem.n_arms),
        no_batch(),
    )


@kernel
def _ahead(state: AnytimeUcb, arm: int, t: int) -> tuple[float, int]:
    """The best average bonus, and over how many plays. Of equals, the longest."""
    plays, earned, period = state.history.plays[arm], state.cumulative[arm], state.periods[arm]
    reach = 1 if state.falls else t + 1 - plays
    if 1 < period <= t + 1:
        wait = period - plays % period
        return earned[period] / wait, wait
    best, length, h = -1.0, 1, 1
    while h < 2 * reach:
        average = (earned[plays + min(h, reach)] - earned[plays]) / min(h, reach)
        if average >= best - 1e-9:
            best, length = average, min(h, reach)
        h *= 2
    return best, length


@kernel
def choose(state: AnytimeUcb, t: int, key: int) -> int:
    if is_batch_over(state.batch, t):
        for arm in range(len(state.indices)):
            state.indices[arm] = state.hopes.means[arm] + _ahead(state, arm, t)[0]
        last, cost = state.batch.arm[0], restart_cost_so_far(state.costs, t)
        state.indices[last] += 0.7 * math.sqrt(cost / (t + 1))
        arm = argmax(state.indices, t, key)
        plays = state.hopes.samples[arm, COUNT]
        longest = int(1 + cost / 4 + plays * (1 / 8 if arm == last else 2 / 3))
        start_batch(state.batch, arm, t, min(_ahead(state, arm, t)[1], longest))
    return state.batch.arm[0]


@kernel
def learn(state: AnytimeUcb, t: int, arm: int, base: float, reward: float, key: int) -> None:
    update(state.hopes, t, arm, base)
    state.history.advance(arm)


ALGORITHM = Algorithm("anytime-ucb", start, choose, learn)
