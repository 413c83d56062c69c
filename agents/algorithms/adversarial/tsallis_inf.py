"""`tsallis-inf`: Tsallis-INF (Zimmert and Seldin, 2021) on base reward plus average bonus.

At draw n, play w_j = 4/(η(L_j − z))², with η = 4/√n and z such that Σw = 1. Losses are scaled to
[0, 1] by their true range, and estimated with the reduced-variance estimator.

In a subscription each draw is held for `batch` rounds. The default is ρ̄ for coupons; otherwise it
is ⌈(c²T/K)^(1/3)⌉, where c is the switching cost: the most that a new streak loses. If ρ̄ is over
twice the longest period, each arm is instead held for the multiple of its own period that is
nearest to the longest.

Guarantee: 2√(Kn) + 10K ln n + 16 against the best arm over n draws, and logarithmic regret on
stochastic rewards. So O(√(KT)) for loyalty coupons, O(√(ρ̄KT)) in batches of ρ̄, and
O((mK)^(1/3)·T^(2/3)) for an m-step function. Unequal batches have none, and can have
linear regret on adversarial rewards: there, give a `batch`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from agents.algorithms._parts.batches import (
    Batch,
    batch_average_if_over,
    is_batch_over,
    no_batch,
    start_batch,
    switching_cost,
)
from agents.algorithms.adversarial._tsallis import Tsallis, add_tsallis_loss, no_draws, tsallis_draw
from agents.compiled import Algorithm, Floats, Ints, kernel, read_only, whole
from fidelity_gym import Problem


class TsallisInf(NamedTuple):
    scale: float  # brings a loss into [0, 1]
    shortfalls: Floats  # of each arm's average bonus from the best one
    lengths: Ints  # of each arm's batches
    tsallis: Tsallis
    batch: Batch
    total: Floats  # of the base rewards in this batch


def start(problem: Problem, *, batch: int | None = None) -> TsallisInf:
    n_arms, shortfalls = problem.n_arms, problem.average_bonus.max() - problem.average_bonus
    if batch is None:
        lengths = _batch_lengths(problem)
    else:
        lengths = min(whole("batch", batch, 1), problem.horizon)
    return TsallisInf(
        1 / (1 + shortfalls.max()),
        read_only(shortfalls),
        read_only(np.full(n_arms, lengths, np.int64)),
        no_draws(n_arms),
        no_batch(),
        np.zeros(1),
    )


def _batch_lengths(problem: Problem) -> int | Ints:
    if not (problem.rules.breaks_streaks and problem.is_all("coupon")):
        cube = switching_cost(problem) ** 2 * problem.horizon / problem.n_arms
        return max(math.ceil(cube ** (1 / 3)), 1)
    periods = problem.thresholds.plays
    if problem.common_period <= 2 * periods.max():
        return problem.common_period
    return periods * np.rint(periods.max() / periods).astype(np.int64)


@kernel
def take_over(state: TsallisInf, history: Any, t: int) -> None:
    """A fresh state can start in any round, after any plays."""


@kernel
def choose(state: TsallisInf, t: int, key: int) -> int:
    if is_batch_over(state.batch, t):
        state.tsallis.draws[0] += 1
        arm = tsallis_draw(state.tsallis, t, key)
        start_batch(state.batch, arm, t, state.lengths[arm])
    return state.batch.arm[0]


@kernel
def learn(state: TsallisInf, t: int, arm: int, base: float, reward: float, key: int) -> None:
    average = batch_average_if_over(state.batch, state.total, t, base)
    if not math.isnan(average):
        loss = (1 - average + state.shortfalls[arm]) * state.scale
        add_tsallis_loss(state.tsallis, arm, loss, state.batch.first_round[0], key)


ALGORITHM = Algorithm("tsallis-inf", start, choose, learn, unit_rewards=True)
