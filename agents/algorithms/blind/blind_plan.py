"""`blind-plan`: the approximate planner on upper bounds of total rewards. Any model, unknown f.

The n of each arm are divided into bins, about as many as the horizon gives samples for. If the
model has an m, the bins have equal widths; but unless n counts plays, the first ones are narrower,
since m may be far more than f needs. Without an m, they widen geometrically up to n = (T/K)^(2/3),
and the last one holds all later plays.

Each bin has an upper confidence bound on its mean total reward; if the family is monotone,
neighbouring bins tighten it. The agent follows the best plan that the planner finds for those
bounds, and plans again when a bin's count has grown by half.

`effort` multiplies the planner's work. With `forget`, old rewards are discounted.

Guarantee: none is proved.

Revision 2: the narrow first bins, without which a large m hid the difference between n = 1 and
n = 2. In users' models, it also leaves the cycle where a beam search does better.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from agents.algorithms._parts.approximate_plan import planned_arm, revised_for_users_models
from agents.algorithms._parts.replanning import Replanner, next_full_search, replan, replanner
from agents.algorithms._parts.variance_bounds import (
    COUNT,
    Centring,
    bound_bins,
    centred,
    centring,
    discount,
    longest_probe,
    record,
)
from agents.compiled import Algorithm, Floats, Ints, flag, kernel, read_only, uniform
from fidelity_gym import Problem

_ROUNDS_A_BIN = 12
_VARIANCE_WITHIN_A_BIN = 0.01
_CONFIDENCE_FACTOR = 4
"""As in MOSS, the exploration rate is set by a bin's share of the horizon, times this."""


class BlindPlan(NamedTuple):
    horizon: int
    is_monotone: bool
    forget: bool
    confidence_rounds: float
    max_variance: float
    bins: Ints  # at [n − 1], the bin of play n. If f is monotone, it falls from bin to bin
    history: Any
    centring: Centring
    planner: Replanner
    counts: Ints  # of each arm's plays
    samples: Floats  # arms × bins
    bin_bounds: Floats  # working space for one arm
    bounds: Floats  # arms × n
    tie_breaks: Floats
    replan_counts: Floats  # the count at which each bin calls for a new plan
    is_outdated: Ints  # for each arm, whether its bounds are
    plan_rounds: Ints  # the round of the last plan, and of the next


def start(problem: Problem, *, effort: float = 1.0, forget: bool = False) -> BlindPlan:
    n_arms, bins = problem.n_arms, _bins(problem)
    n_bins = int(bins.max()) + 1
    variance, centres = 0.25, centring(problem)
    if problem.binary_rewards:
        centres = centres._replace(is_bounded=True, untried=1.0)
    elif problem.noise_sd is not None:
        variance = problem.noise_sd**2 + _VARIANCE_WITHIN_A_BIN
    return BlindPlan(
        problem.horizon,
        problem.family in ("increasing", "decreasing"),
        flag("forget", forget),
        _CONFIDENCE_FACTOR * problem.horizon / (n_arms * n_bins),
        variance,
        read_only(bins.max() - bins if problem.family == "increasing" else bins),
        problem.history(),
        centres,
        replanner(problem, effort),
        np.zeros(n_arms, np.int64),
        np.zeros((n_arms, n_bins, 3)),
        np.zeros(n_bins),
        np.zeros((n_arms, len(bins))),
        np.zeros(n_arms),
        np.ones((n_arms, n_bins)),
        np.ones(n_arms, np.int64),
        np.zeros(2, np.int64),
    )


def _affordable_bins(problem: Problem) -> int:
    by_samples = problem.horizon / (problem.n_arms * _ROUNDS_A_BIN)
    return max(int(min(by_samples, 3 * problem.horizon ** (1 / 3))), 2)


def _has_narrow_bins(problem: Problem) -> bool:
    """A count of plays within a window is a share of the rounds, for which equal bins suffice."""
    shares_bins = bool(problem.window) and problem.max_count > _affordable_bins(problem)
    return shares_bins and not problem.rules.counts_plays


def _bins(problem: Problem) -> Ints:
    """The bin of each n = 1, 2, …, numbered from 0 without gaps."""
    n_bins = _affordable_bins(problem)
    if _has_narrow_bins(problem):
        n = np.arange(1, problem.max_count)
        widths = np.minimum(problem.max_count / n_bins, (n + 1) / 2)
        return np.append(0, np.ceil(np.cumsum(1 / widths) - 1e-9)).astype(np.int64)
    if problem.window:
        positions = np.arange(problem.max_count) / problem.max_count
    else:
        largest_n = max(longest_probe(problem), 2)
        positions = np.log(np.arange(1, largest_n + 1)) / math.log(largest_n + 1)
    return np.unique((positions * n_bins).astype(np.int64), return_inverse=True)[1]


@kernel
def choose(state: BlindPlan, t: int, key: int) -> int:
    if t >= max(state.plan_rounds[1], next_full_search(state.planner)):
        # Discounting makes the agent try every bin again, so it is slower where they are many.
        elapsed = (t - state.plan_rounds[0]) / math.sqrt(state.replan_counts.size / 2)
        for arm in range(len(state.bounds)):
            if state.forget:
                discount(state.samples[arm], elapsed, t)
            if state.is_outdated[arm] or state.forget:
                _update_bounds(state, arm, key)
        left = state.horizon - t
        replan(state.planner, state.history, state.tie_breaks, state.bounds, t, left, key)
        state.plan_rounds[0] = t
        state.plan_rounds[1] = t + 1 + (int(t ** (2 / 3)) if state.forget else left // 2)
    return planned_arm(state.planner.plan, state.history, state.tie_breaks, state.bounds, t)


@kernel
def _update_bounds(state: BlindPlan, arm: int, key: int) -> None:
    samples, bounds = state.samples[arm], state.bin_bounds
    rounds, variance = state.confidence_rounds, state.max_variance
    bound_bins(samples, state.centring, arm, state.is_monotone, rounds, variance, bounds)
    for plays, bin_index in enumerate(state.bins):
        state.bounds[arm, plays] = bounds[bin_index]
    for bin_index in range(len(samples)):
        state.replan_counts[arm, bin_index] = 1.5 * samples[bin_index, COUNT]
    state.tie_breaks[arm] = 1e-7 * uniform(key, 0, 1 + arm)
    state.is_outdated[arm] = 0


@kernel
def learn(state: BlindPlan, t: int, arm: int, base: float, reward: float, key: int) -> None:
    bin_index = state.bins[min(state.history.plays[arm], len(state.bins) - 1)]
    is_first = state.counts[arm] == 0
    record(state.samples[arm, bin_index], centred(state.centring, t, arm, reward, is_first))
    state.counts[arm] += 1
    state.is_outdated[arm] = 1
    if is_first and not state.centring.is_bounded:
        state.is_outdated[:] = 1
    if state.samples[arm, bin_index, COUNT] >= state.replan_counts[arm, bin_index]:
        state.plan_rounds[1] = t + 1
    state.history.advance(arm)


def _revision(problem: Problem) -> int:
    return 2 if _has_narrow_bins(problem) else revised_for_users_models(problem)


ALGORITHM = Algorithm("blind-plan", start, choose, learn, revision=_revision)
