"""A test of whether a periodic plan could gain by keeping in step with a cycle of the rewards.

For each period, an arm's mean reward in the resting rounds, and its mean in the other rounds, are
compared with its overall mean. Only the part of a difference beyond three standard errors counts.
The gain is the best plan's value with those differences, less the best plan's value without them.
So a cycle that costs more in bonuses than it pays in rewards has no gain.
"""

import math
from typing import NamedTuple

import numpy as np

from agents.algorithms.adversarial.trust.audit import add_to_resting_totals, best_plan_total
from agents.compiled import Floats, Ints, kernel
from fidelity_gym import Problem

_THREE_STANDARD_ERRORS = 1.5
"""Of one reward in [0, 1], whose standard deviation is at most ½."""


class CycleTest(NamedTuple):
    periods: Ints
    cumulative: Floats
    counts: Floats  # by arm
    sums: Floats
    resting_counts: Floats  # [period, arm]: the same, over that period's resting rounds
    resting_sums: Floats
    totals: Floats  # this and the next are room for each arm's base rewards over an episode
    resting_totals: Floats


def new_cycle_test(problem: Problem, periods: Ints) -> CycleTest:
    n_arms = problem.n_arms
    return CycleTest(
        periods=periods,
        cumulative=problem.stay_cumulative,
        counts=np.zeros(n_arms),
        sums=np.zeros(n_arms),
        resting_counts=np.zeros((len(periods), n_arms)),
        resting_sums=np.zeros((len(periods), n_arms)),
        totals=np.zeros(n_arms),
        resting_totals=np.zeros(n_arms),
    )


@kernel
def record_reward(test: CycleTest, t: int, arm: int, base: float) -> None:
    test.counts[arm] += 1
    test.sums[arm] += base
    add_to_resting_totals(test.periods, test.resting_counts, t, arm, 1.0)
    add_to_resting_totals(test.periods, test.resting_sums, t, arm, base)


@kernel
def gain_from_cycle(test: CycleTest) -> float:
    """An estimate of the gain, in reward a round."""
    return _best_plan_average(test, _THREE_STANDARD_ERRORS) - _best_plan_average(test, math.inf)


@kernel
def _best_plan_average(test: CycleTest, margin: float) -> float:
    """If each difference of n rewards is reduced by `margin`/√n."""
    horizon, best = test.cumulative.shape[1] - 1, -math.inf
    for period, m in enumerate(test.periods):
        rests = horizon // (m + 1)
        for arm in range(len(test.counts)):
            count, total = test.resting_counts[period, arm], test.resting_sums[period, arm]
            mean = test.sums[arm] / max(test.counts[arm], 1.0)
            resting_mean = _shrunk_mean(count, total, mean, margin)
            other_mean = _shrunk_mean(
                test.counts[arm] - count, test.sums[arm] - total, mean, margin
            )
            test.resting_totals[arm] = rests * resting_mean
            test.totals[arm] = rests * resting_mean + (horizon - rests) * other_mean
        value = best_plan_total(test.cumulative, m, test.totals, test.resting_totals, horizon)
        best = max(best, value)
    return best / horizon


@kernel
def _shrunk_mean(count: float, total: float, overall: float, margin: float) -> float:
    """The number nearest to `overall` that is within `margin`/√count of the sample's mean."""
    if count == 0:
        return overall
    radius = margin / math.sqrt(count)
    return min(max(overall, total / count - radius), total / count + radius)
