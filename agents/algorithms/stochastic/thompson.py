"""`thompson`: Thompson sampling on base rewards, plus the known fidelity.

Draw each arm's mean from Beta(1 + successes, 1 + failures), where a reward x counts as a success
with probability x (Agrawal and Goyal, 2013). Bonuses and batches are those of `kl-ucb`.

Most arms could win only with a draw far in their tail. For those we sample just that tail, which
gives exactly the same chances at a fraction of the cost.

Guarantee: O(√(KT ln T)) without fidelity; none is proved with it.
"""

import math
from typing import NamedTuple

import numpy as np

from agents.algorithms._parts.arm_stats import ArmStats, empty_stats, record_reward
from agents.algorithms._parts.batches import Batch, is_batch_over, no_batch, start_batch
from agents.algorithms._parts.bonus_schedule import (
    SETTINGS,
    BonusSchedule,
    batch_length,
    bonus,
    bonus_schedule,
)
from agents.compiled import Algorithm, Floats, beta, kernel, subkey, uniform
from fidelity_gym import Problem


class Thompson(NamedTuple):
    schedule: BonusSchedule
    stats: ArmStats
    tails: Floats  # each arm's `beta_tail`, or NaN if it has been played since
    batch: Batch


def start(problem: Problem) -> Thompson:
    tails = np.full((problem.n_arms, 3), np.nan)
    return Thompson(bonus_schedule(problem), empty_stats(problem.n_arms), tails, no_batch())


@kernel
def choose(state: Thompson, t: int, key: int) -> int:
    if is_batch_over(state.batch, t):
        last = state.batch.arm[0]
        best, top = last, _draw(state, last, -np.inf, subkey(key, t, 2 + last))
        for arm in range(len(state.tails)):
            if arm != last:
                value = _draw(state, arm, top, subkey(key, t, 2 + arm))
                if value > top:
                    best, top = arm, value
        length = batch_length(state.schedule, best, state.stats.counts[best])
        start_batch(state.batch, best, t, length)
    return state.batch.arm[0]


@kernel
def _draw(state: Thompson, arm: int, to_beat: float, key: int) -> float:
    """The arm's draw plus its bonus. A value below `to_beat` may be understated."""
    plays, successes, tails = state.stats.counts[arm], state.stats.sums[arm], state.tails
    a, b, arm_bonus = 1 + successes, 1 + plays - successes, bonus(state.schedule, arm, plays)
    if to_beat > -np.inf and math.isnan(tails[arm, 0]):
        tails[arm, 0], tails[arm, 1], tails[arm, 2] = beta_tail(a, b)
    if tails[arm, 0] + arm_bonus < to_beat:
        return arm_bonus + beta_in_tail(key, a, b, tails[arm, 0], tails[arm, 1], tails[arm, 2])
    return arm_bonus + beta(key, a, b)


@kernel
def learn(state: Thompson, t: int, arm: int, base: float, reward: float, key: int) -> None:
    record_reward(state.stats, arm, 1.0 if uniform(key, t, 1) < base else 0.0)
    state.tails[arm, 0] = np.nan


@kernel
def beta_tail(a: float, b: float) -> tuple[float, float, float]:
    """An exponential envelope for rejection sampling from the upper tail of Beta(a ≥ 1, b ≥ 1).

    Returns the tail's edge, two standard deviations above the mean, and the envelope's rate and
    mass. The density is log-concave, so the tangent to its logarithm lies above it. The edge is
    infinite if the envelope's mass exceeds 1.
    """
    edge = (a + 2 * math.sqrt(a * b / (a + b + 1))) / (a + b)
    rate = (b - 1) / (1 - edge) - (a - 1) / edge
    log_area = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    mass = math.exp(_log_beta_shape(edge, a, b) - log_area) / rate if edge < 1 else 0.0
    return edge if 0 < mass < 1 else math.inf, rate, mass


@kernel
def beta_in_tail(key: int, a: float, b: float, edge: float, rate: float, mass: float) -> float:
    """A draw from Beta(a, b) if it passes the edge of its `beta_tail`, and otherwise 0."""
    if (key >> 11) * 2.0**-52 >= mass:
        return 0.0
    x = edge - math.log(uniform(key, 0, 0)) / rate
    envelope = _log_beta_shape(edge, a, b) - rate * (x - edge)
    is_kept = x < 1 and math.log(uniform(key, 0, 1)) < _log_beta_shape(x, a, b) - envelope
    return x if is_kept else 0.0


@kernel
def _log_beta_shape(x: float, a: float, b: float) -> float:
    return (a - 1) * math.log(x) + (b - 1) * math.log1p(-x)


ALGORITHM = Algorithm("thompson", start, choose, learn, SETTINGS, unit_rewards=True)
