"""`blind-graph`: optimism on the known state graph of a subscription or a window.

Only the mean total reward of each (arm, n) is unknown. Keep an upper bound on each, follow the best
policy for those bounds, and plan again when some (arm, n) has been seen a quarter more often. This
is the idea of Ortner's UCYCLE (2010). If the family is decreasing, the rewards of earlier plays
bound play n too, and the least bound is used.

Plays past `depth` in a streak (default ⌈2·T^(1/3)⌉) are pooled. If a window is too large for a
graph, its n are pooled in `depth` equal ranges, and the arm with the best next bound is played.
With `forget`, old rewards are discounted.

Guarantee: none is proved. A best cycle with runs past `depth` is missed, and so is any cycle that
greedy play doesn't find under a large window. Both can cost linear regret.
Revision 2: unbounded rewards may lie at any level.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from agents.algorithms._parts.arm_stats import revised_for_unbounded_rewards
from agents.algorithms._parts.policy_iteration import (
    MAX_TRANSITIONS,
    GraphPolicy,
    advance_state,
    improve_policy,
    initial_policy,
    policy_arm,
)
from agents.algorithms._parts.variance_bounds import (
    COUNT,
    Centring,
    bound_bins,
    centred,
    centring,
    confidence_rounds,
    discount,
    max_variance,
    record,
)
from agents.compiled import Algorithm, Floats, Ints, argmax, flag, kernel, uniform, whole
from fidelity_gym import Problem


class BlindGraph(NamedTuple):
    """A bin is a range of n whose rewards are pooled."""

    horizon: int
    bin_width: int
    is_decreasing: bool
    forget: bool
    confidence_rounds: float
    max_variance: float
    history: Any
    policy: GraphPolicy
    samples: Floats  # arms × bins
    bounds: Floats
    replan_counts: Floats  # the count at which each bin calls for a new plan
    is_outdated: Ints  # for each arm, whether its bounds are
    plan_rounds: Ints  # the round of the last plan, and of the next at the latest
    indices: Floats
    centring: Centring


def wanted_depth(problem: Problem) -> int:
    return math.ceil(2 * problem.horizon ** (1 / 3))


def start(problem: Problem, *, depth: int | None = None, forget: bool = False) -> BlindGraph:
    n_arms, horizon = problem.n_arms, problem.horizon
    if depth is None:
        depth = max(min(wanted_depth(problem), MAX_TRANSITIONS // n_arms**2), 2)
    depth = min(whole("depth", depth, 1), horizon)
    largest_n = problem.window or depth
    policy = initial_policy(problem, largest_n)
    if len(policy.arms):
        bin_width, n_bins = 1, largest_n
    else:
        bin_width, n_bins = math.ceil(min(largest_n, horizon) / depth), min(depth, largest_n)
    return BlindGraph(
        horizon,
        bin_width,
        problem.family == "decreasing",
        flag("forget", forget),
        confidence_rounds(problem),
        max_variance(problem),
        problem.history(),
        policy,
        np.zeros((n_arms, n_bins, 3)),
        np.zeros((n_arms, n_bins)),
        np.ones((n_arms, n_bins)),
        np.ones(n_arms, np.int64),
        np.zeros(2, np.int64),
        np.zeros(n_arms),
        centring(problem),
    )


@kernel
def _next_bin(state: BlindGraph, arm: int) -> int:
    return min(state.history.plays[arm] // state.bin_width, state.bounds.shape[1] - 1)


@kernel
def choose(state: BlindGraph, t: int, key: int) -> int:
    if t >= state.plan_rounds[1]:
        for arm in range(len(state.bounds)):
            if state.forget:
                discount(state.samples[arm], t - state.plan_rounds[0], t)
            if state.is_outdated[arm] or state.forget:
                _update_bounds(state, arm, key)
        improve_policy(state.policy, state.bounds, state.horizon - t)
        state.plan_rounds[0] = t
        state.plan_rounds[1] = t + 1 + int(t ** (2 / 3)) if state.forget else state.horizon
    if len(state.policy.arms):
        return policy_arm(state.policy)
    for arm in range(len(state.indices)):
        state.indices[arm] = state.bounds[arm, _next_bin(state, arm)]
    return argmax(state.indices, t, key)


@kernel
def _update_bounds(state: BlindGraph, arm: int, key: int) -> None:
    samples, bounds = state.samples[arm], state.bounds[arm]
    rounds, variance = state.confidence_rounds, state.max_variance
    bound_bins(samples, state.centring, arm, state.is_decreasing, rounds, variance, bounds)
    tie_break = 1e-7 * uniform(key, 0, 1 + arm)
    for bin_index in range(len(samples)):
        bounds[bin_index] += tie_break
        state.replan_counts[arm, bin_index] = 1.25 * samples[bin_index, COUNT]
    state.is_outdated[arm] = 0


@kernel
def learn(state: BlindGraph, t: int, arm: int, base: float, reward: float, key: int) -> None:
    bin_index, is_first = _next_bin(state, arm), state.samples[arm, 0, COUNT] == 0
    record(state.samples[arm, bin_index], centred(state.centring, t, arm, reward, is_first))
    state.is_outdated[arm] = 1
    if is_first and not state.centring.is_bounded:
        state.is_outdated[:] = 1
    if state.samples[arm, bin_index, COUNT] >= state.replan_counts[arm, bin_index]:
        state.plan_rounds[1] = t + 1
    state.history.advance(arm)
    if len(state.policy.arms):
        advance_state(state.policy, arm)


SETTINGS = "general subscription", "general window"
ALGORITHM = Algorithm(
    "blind-graph", start, choose, learn, SETTINGS, revision=revised_for_unbounded_rewards
)
