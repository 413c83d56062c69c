"""`blind-runs`: UCB on total rewards, in growing runs. For unknown f under which one arm is best.

An arm that is taken up is held for half as many rounds as it has had, so it is taken up O(log T)
times, and each time loses at most one coupon, whatever the period. Its first `warmup` plays in a
streak or a window aren't counted, since the bonus may not have started. By default those are m − 1
plays under a window, ⌈√(T/K)⌉ under a step, and none for coupons.

Guarantee: none is proved. A step that comes later than `warmup` may never be found.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from agents.algorithms._parts.batches import Batch, is_batch_over, no_batch, start_batch
from agents.algorithms._parts.variance_bounds import (
    COUNT,
    blind_rounds,
    record,
    sample_upper_bound,
    variance_cap,
)
from agents.compiled import Algorithm, Floats, argmax, kernel, whole
from fidelity_gym import Problem


class BlindRuns(NamedTuple):
    warmup: int
    rounds: float
    cap: float
    history: Any
    samples: Floats
    indices: Floats
    batch: Batch


def start(problem: Problem, *, warmup: int | None = None) -> BlindRuns:
    n_arms, horizon = problem.n_arms, problem.horizon
    if warmup is None:
        warmup = math.ceil(math.sqrt(horizon / n_arms)) if problem.family == "step" else 0
        warmup = problem.window - 1 if problem.window else warmup
    return BlindRuns(
        min(whole("warmup", warmup, 0), (problem.window or horizon) - 1),
        blind_rounds(problem),
        variance_cap(problem),
        problem.history(),
        np.zeros((n_arms, 3)),
        np.full(n_arms, np.inf),
        no_batch(),
    )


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
    if state.history.plays[arm] >= state.warmup:
        record(state.samples[arm], reward)
    state.history.advance(arm)
    if is_batch_over(state.batch, t + 1):
        state.indices[arm] = sample_upper_bound(state.samples[arm], state.rounds, state.cap)


SETTINGS = "coupon loyalty", "coupon subscription", "step subscription", "increasing window"
ALGORITHM = Algorithm("blind-runs", start, choose, learn, SETTINGS)
