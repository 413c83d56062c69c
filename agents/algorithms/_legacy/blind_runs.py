"""`blind-runs`: UCB on total rewards, in growing runs. For unknown f under which one arm is best.

After a switch, an arm is held for half as many rounds as it has had. So there are O(K log T)
switches, and each loses at most one coupon, whatever the period. An arm's first `warmup` plays in
a streak or a window aren't counted, since the bonus may not have started. By default those are
m − 1 plays under a window, ⌈√(T/K)⌉ under a step, and none for coupons.

Guarantee: none is proved. A step that comes later than `warmup` may never be found.
Revision 2: unbounded rewards may lie at any level.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from agents.algorithms._parts.arm_stats import revised_for_unbounded_rewards
from agents.algorithms._parts.batches import Batch, is_batch_over, no_batch, start_batch
from agents.algorithms._parts.variance_bounds import (
    COUNT,
    Centring,
    centred,
    centring,
    confidence_rounds,
    max_variance,
    record,
    sample_upper_bound,
)
from agents.compiled import Algorithm, Floats, argmax, kernel, whole
from fidelity_gym import Problem


class BlindRuns(NamedTuple):
    warmup: int
    confidence_rounds: float
    max_variance: float
    history: Any
    samples: Floats
    indices: Floats
    batch: Batch
    centring: Centring


def start(problem: Problem, *, warmup: int | None = None) -> BlindRuns:
    n_arms, largest_n = problem.n_arms, problem.window or problem.horizon
    if warmup is None:
        warmup = _default_warmup(problem)
    return BlindRuns(
        min(whole("warmup", warmup, 0), largest_n - 1),
        confidence_rounds(problem),
        max_variance(problem),
        problem.history(),
        np.zeros((n_arms, 3)),
        np.full(n_arms, np.inf),
        no_batch(),
        centring(problem),
    )


def _default_warmup(problem: Problem) -> int:
    if problem.window:
        return problem.window - 1
    if problem.family == "step":
        return math.ceil(math.sqrt(problem.horizon / problem.n_arms))
    return 0


@kernel
def choose(state: BlindRuns, t: int, key: int) -> int:
    if is_batch_over(state.batch, t):
        arm = argmax(state.indices, t, key)
        plays, counted = state.history.plays[arm], int(state.samples[arm, COUNT])
        if plays < state.warmup:
            length = state.warmup + state.warmup // 2 + counted // 2
        else:
            length = counted // (16 if plays else 2)
        start_batch(state.batch, arm, t, length + 1)
    return state.batch.arm[0]


@kernel
def learn(state: BlindRuns, t: int, arm: int, base: float, reward: float, key: int) -> None:
    sample = state.samples[arm]
    if state.history.plays[arm] >= state.warmup:
        record(sample, centred(state.centring, t, arm, reward, sample[COUNT] == 0))
    state.history.advance(arm)
    if is_batch_over(state.batch, t + 1):
        bound = sample_upper_bound(sample, state.confidence_rounds, state.max_variance)
        state.indices[arm] = state.centring.centres[arm] + bound


SETTINGS = "coupon loyalty", "coupon subscription", "step subscription", "increasing window"
ALGORITHM = Algorithm(
    "blind-runs", start, choose, learn, SETTINGS, revision=revised_for_unbounded_rewards
)
