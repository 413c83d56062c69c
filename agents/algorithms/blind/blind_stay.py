"""`blind-stay`: UCB on the reward that staying on an arm would earn. For unknown f.

Bonuses may start late, so each arm is first probed: it is played up to n = (T/K)^(2/3), unless even
a bonus of 1 would leave it behind. A change-point test along n then gives the arm's *wait*, and
only its rewards after the wait are counted. Its index is their mean, plus the larger of a
confidence radius and the rise that `blind-trend`'s slope allows, less what a switch would lose in
bonuses. A run that starts after a switch outlasts the wait. Coupons and a decreasing f need no
probe.

With `forget`, old rewards are discounted, so that every arm is tried again from time to time.
The time constant at round t is 4·t^(2/3)·((1 + c)K/2)^(1/3), where c is the cost of such a try.
An arm that is far behind is forgotten faster, or its long probe would put off its next try.

Guarantee: none is proved. A bonus that starts after the probe ends may never be found.
"""

import math
from typing import NamedTuple

import numpy as np

from agents.algorithms._parts.anytime_bounds import why_not_counting_plays
from agents.algorithms._parts.batches import is_batch_over, start_batch
from agents.algorithms._parts.variance_bounds import (
    COUNT,
    MAX_BOUNDED_TOTAL,
    SQUARES,
    SUM,
    discount,
    discount_slowdown,
    longest_probe,
    record,
    upper_bound,
)
from agents.algorithms.blind import blind_trend
from agents.algorithms.blind.blind_trend import BlindTrend, average_rise, bin_of, slope_bound
from agents.compiled import Algorithm, Floats, Ints, argmax, flag, kernel
from fidelity_gym import Problem

_CHANGE_THRESHOLD = 16.0
"""The square of the z-score from which two ranges of n count as different."""

_FAR_BEHIND = 1.5
_FASTER = 8.0
"""An arm whose index trails by 1.5 confidence radii gets 8 times the discount on top."""


class BlindStay(NamedTuple):
    probe: int
    longest_wait: int  # rewards after it are always counted
    is_step: bool
    has_trend: bool  # whether f may go on rising after the probe
    has_coupons: bool
    order_matters: bool
    forget: bool
    trend: BlindTrend  # every reward by bins of n, the history, the indices and the batch
    recent: Floats  # the same bins, discounted
    waits: Ints  # each arm's last change point in n
    switching_costs: Floats  # the bonuses that are lost during the wait
    counts: Floats  # this and the next two describe the rewards after the wait
    radii: Floats
    upper_bounds: Floats
    ceilings: Floats  # upper bounds on the reward at any n
    slopes: Floats
    discounts: Ints  # the rounds of the last discounting and the next


def start(problem: Problem, *, forget: bool = False) -> BlindStay:
    n_arms, trend = problem.n_arms, blind_trend.start(problem)
    may_start_late = problem.family not in ("coupon", "decreasing")
    probe = min(longest_probe(problem), trend.largest_n) if may_start_late else 1
    # If rewards can change, a long wait may be a change in time that looks like one along n.
    may_mislead = flag("forget", forget) and problem.rules.order_matters
    return BlindStay(
        probe,
        longest_probe(problem) // 2 if may_mislead else problem.horizon,
        problem.family == "step",
        may_start_late and problem.family != "step",
        problem.family == "coupon",
        problem.rules.order_matters,
        forget,
        trend,
        np.zeros((*trend.bins.shape[:2], 3)),
        np.zeros(n_arms, np.int64),
        np.zeros(n_arms),
        np.zeros(n_arms),
        np.zeros(n_arms),
        np.full(n_arms, np.inf),
        np.full(n_arms, np.inf),
        np.full(n_arms, np.inf),
        np.zeros(2, np.int64),
    )


@kernel
def choose(state: BlindStay, t: int, key: int) -> int:
    trend, batch = state.trend, state.trend.batch
    if is_batch_over(batch, t):
        current = batch.arm[0]
        if state.forget and t >= state.discounts[1]:
            _discount(state, current, t)
        best_probed = -np.inf
        for j in range(len(trend.indices)):
            trend.indices[j] = trend.centring.centres[j] + _index(state, j, current, t)
            if _is_probed(state, j):
                best_probed = max(best_probed, trend.indices[j])
        # A probe that is broken off would have to start again.
        goes_on = t > 0 and not _is_probed(state, current) and trend.indices[current] > best_probed
        arm = current if goes_on else argmax(trend.indices, t, key)
        start_batch(batch, arm, t, _run_length(state, arm, arm != current, t))
    return batch.arm[0]


@kernel
def _is_probed(state: BlindStay, arm: int) -> bool:
    depth, wait = state.trend.depths[arm], state.waits[arm]
    return depth >= state.probe or (state.is_step and 0 < 2 * wait <= depth)


@kernel
def _index(state: BlindStay, arm: int, current: int, t: int) -> float:
    if not _is_probed(state, arm):
        return state.ceilings[arm]
    index = state.upper_bounds[arm] + max(_rise(state, arm, t) - state.radii[arm], 0.0)
    if arm != current:
        index -= state.switching_costs[arm] / (state.trend.horizon - t)
    return index


@kernel
def _rise(state: BlindStay, arm: int, t: int) -> float:
    """How far the arm's rewards may lie above their mean, on average over the remaining rounds."""
    trend, slope = state.trend, state.slopes[arm]
    depth, left = trend.depths[arm], trend.horizon - t
    new_plays = left - (depth - trend.history.plays[arm])
    if not state.has_trend or depth >= trend.largest_n or new_plays <= 0 or slope == np.inf:
        return 0.0
    room = min(state.ceilings[arm] - state.upper_bounds[arm], slope * (trend.largest_n - depth))
    return average_rise(slope * new_plays, max(room, 0.0)) * new_plays / left


@kernel
def _run_length(state: BlindStay, arm: int, is_switch: bool, t: int) -> int:
    depth, plays = state.trend.depths[arm], state.trend.history.plays[arm]
    if not _is_probed(state, arm):
        target = min(max(depth + depth // 2, plays + 1), state.probe)
        # Once a window is full, take a sample there: coming back for one would cost m more plays.
        sample = target // 4 if target == state.trend.largest_n else 0
        return max(target - plays, 1) + sample
    # If rewards can change, no run may keep the other arms waiting for long.
    is_too_long = state.forget and 3 * depth > t / 2
    if plays < depth and _rise(state, arm, t) > state.radii[arm] and not is_too_long:
        return 3 * depth - plays  # the slope is in doubt, and only new n can tell more about it
    counted = state.counts[arm] / (2 if is_switch and state.order_matters else 16)
    if state.forget:
        counted = min(counted, t ** (2 / 3) / 8)
    missing = max(_counted_after(state, arm) - plays, 0)
    return missing + missing // 2 + int(counted) + 1


@kernel
def _counted_after(state: BlindStay, arm: int) -> int:
    """The last n whose rewards aren't counted."""
    largest_n, wait = state.trend.largest_n, state.waits[arm]
    if state.trend.depths[arm] == largest_n:  # staying on the arm keeps its window full
        wait = max(wait, _last_n(bin_of(largest_n) - 1))
    return min(wait, state.longest_wait)


@kernel
def _discount(state: BlindStay, current: int, t: int) -> None:
    n_arms, elapsed = len(state.waits), t - state.discounts[0]
    for arm in range(n_arms):
        depth = state.trend.depths[arm]
        if depth > 0:
            cost = state.switching_costs[arm] + state.switching_costs[current]
            bins = state.recent[arm, : bin_of(depth) + 1]
            rounds = elapsed / discount_slowdown(n_arms, cost)
            discount(bins, rounds, t)
            _update_bounds(state, arm)
            # A sample below the cost of a try is no more than each try would bring back.
            if state.counts[arm] > cost and _is_far_behind(state, arm, current, t):
                discount(bins, _FASTER * rounds, t)
                _update_bounds(state, arm)
    state.discounts[0], state.discounts[1] = t, t + n_arms + int(t ** (2 / 3) / 4)


@kernel
def _is_far_behind(state: BlindStay, arm: int, current: int, t: int) -> bool:
    if not (_is_probed(state, arm) and _is_probed(state, current)):
        return False
    lead = _index(state, current, current, t) - _index(state, arm, current, t)
    return lead > _FAR_BEHIND * state.radii[arm]


@kernel
def learn(state: BlindStay, t: int, arm: int, base: float, reward: float, key: int) -> None:
    trend = state.trend
    n = trend.history.plays[arm] + 1
    blind_trend.learn(trend, t, arm, reward, reward, key)
    record(state.recent[arm, bin_of(n)], reward - trend.centring.centres[arm])
    if is_batch_over(trend.batch, t + 1) or arm != trend.batch.arm[0]:
        if not state.has_coupons:
            _update_wait(state, arm)
        _update_bounds(state, arm)
        if state.has_trend and trend.depths[arm] >= max(state.probe, 2):
            # A concave f never gets steeper, whereas a change of the base reward can look so.
            slope = slope_bound(trend, arm)[0]
            state.slopes[arm] = min(slope, state.slopes[arm]) if state.forget else slope


@kernel
def _update_bounds(state: BlindStay, arm: int) -> None:
    trend = state.trend
    stop = bin_of(trend.depths[arm]) + 1
    first = min(bin_of(_counted_after(state, arm)) + 1, stop - 1)
    count, total, squares = _pooled(state.recent[arm, first:stop])
    upper = upper_bound(count, total, squares, trend.confidence_rounds, trend.max_variance)
    state.counts[arm], state.radii[arm] = count, upper - total / count
    # Bonuses lie in [0, 1], so no n pays over 1 more than the earliest ones do.
    count, total, squares = _pooled(state.recent[arm, : first if first > 1 else stop])
    ceiling = 1 + upper_bound(count, total, squares, trend.confidence_rounds, trend.max_variance)
    if trend.centring.is_bounded:
        upper, ceiling = min(upper, MAX_BOUNDED_TOTAL), min(ceiling, MAX_BOUNDED_TOTAL)
    state.upper_bounds[arm], state.ceilings[arm] = upper, ceiling


@kernel
def _update_wait(state: BlindStay, arm: int) -> None:
    """Find the last change of the mean along n, by binary segmentation."""
    bins = state.trend.bins[arm, : bin_of(state.trend.depths[arm]) + 1]
    first = change = _strongest_change(state, bins)
    while change > 0:
        change = _strongest_change(state, bins[first:])
        first += change
    wait = _last_n(first - 1) if first else 0
    if wait > max(state.waits[arm], state.longest_wait):
        # Whether a bonus has begun or the base reward has risen, earlier rewards are no guide.
        state.recent[arm, :first] = 0.0
    state.waits[arm] = wait
    state.switching_costs[arm] = 0.0
    if first and state.order_matters:
        count, total, _ = _pooled(bins[first:])
        early_count, early_total, _ = _pooled(bins[:first])
        shortfall = total / count - early_total / early_count
        state.switching_costs[arm] = max(shortfall, 0.0) * state.waits[arm]


@kernel
def _strongest_change(state: BlindStay, bins: Floats) -> int:
    """The first bin after the most significant change of the mean, or 0 if there is none.

    Where order matters, f is taken to rise, so a fall is no change.
    """
    max_variance = state.trend.max_variance
    count, total, squares = _pooled(bins)
    best, best_score, early_count, early_total = 0, _CHANGE_THRESHOLD, 0.0, 0.0
    for split in range(1, len(bins)):
        early_count += bins[split - 1, COUNT]
        early_total += bins[split - 1, SUM]
        late_count = count - early_count
        if early_count == 0 or bins[split, COUNT] == 0:
            continue
        rise = (total - early_total) / late_count - early_total / early_count
        between = rise * rise * early_count * late_count / count
        within = squares - total * total / count - between
        score = between / min((within + 4 * max_variance) / count, max_variance)
        if score > best_score and (rise > 0 or not state.order_matters):
            best, best_score = split, score
    return best


@kernel
def _pooled(bins: Floats) -> tuple[float, float, float]:
    count = total = squares = 0.0
    for row in bins:
        count, total, squares = count + row[COUNT], total + row[SUM], squares + row[SQUARES]
    return count, total, squares


@kernel
def _last_n(bin_index: int) -> int:
    """The largest n whose bin is at most this one."""
    return math.ceil(math.exp(bin_index / 16)) - 1


ALGORITHM = Algorithm("blind-stay", start, choose, learn, refuses=why_not_counting_plays)
