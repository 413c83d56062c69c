"""A test of whether each arm's base rewards have a constant mean.

A reward's standardised residual z is its distance from the arm's mean so far, in standard
deviations. It is clipped, so that a few outliers raise no alarm. The variance is pooled over the
arms, and comes from differences between successive rewards, which a change of mean hardly affects.

A change of mean is found by Page's CUSUM: the sum of ±z − ½, floored at 0, passes 2 ln T.
"""

import math
from typing import NamedTuple

import numpy as np

from agents.algorithms._parts.arm_stats import noise_scale
from agents.compiled import Floats, Ints, kernel
from fidelity_gym import Problem

NO_CHANGE, RISE, FALL = range(3)

_LARGEST_RESIDUAL = 3.0


class ChangeDetector(NamedTuple):
    """The first five arrays are by arm, and start again when the arm is forgotten."""

    threshold: float
    counts: Ints
    means: Floats
    last_rewards: Floats
    rises: Floats  # the CUSUM for a higher mean
    falls: Floats
    variance_sums: Floats  # Σ (difference of successive rewards)²/2, and the number of terms


def change_detector(problem: Problem) -> ChangeDetector:
    n_arms = problem.n_arms
    return ChangeDetector(
        threshold=2 * math.log(problem.horizon + 1),
        counts=np.zeros(n_arms, np.int64),
        means=np.zeros(n_arms),
        last_rewards=np.zeros(n_arms),
        rises=np.zeros(n_arms),
        falls=np.zeros(n_arms),
        variance_sums=np.array([noise_scale(problem) ** 2 / 4, 1.0]),
    )


@kernel
def pooled_variance(detector: ChangeDetector) -> float:
    return detector.variance_sums[0] / detector.variance_sums[1]


@kernel
def detect_change(detector: ChangeDetector, arm: int, reward: float, tolerance: float) -> int:
    """Test a reward before adding it. A change of less than `tolerance` is not looked for."""
    plays = detector.counts[arm]
    if plays == 0:
        return NO_CHANGE
    sd = math.sqrt(pooled_variance(detector) * (1 + 1 / plays))
    z = (reward - detector.means[arm]) / max(sd, 2 * tolerance)
    z = min(max(z, -_LARGEST_RESIDUAL), _LARGEST_RESIDUAL)
    detector.rises[arm] = max(detector.rises[arm] + z - 0.5, 0.0)
    detector.falls[arm] = max(detector.falls[arm] - z - 0.5, 0.0)
    if detector.falls[arm] > detector.threshold:
        return FALL
    return RISE if detector.rises[arm] > detector.threshold else NO_CHANGE


@kernel
def add_reward(detector: ChangeDetector, arm: int, reward: float) -> None:
    if detector.counts[arm]:
        detector.variance_sums[0] += (reward - detector.last_rewards[arm]) ** 2 / 2
        detector.variance_sums[1] += 1
    detector.counts[arm] += 1
    detector.means[arm] += (reward - detector.means[arm]) / detector.counts[arm]
    detector.last_rewards[arm] = reward


@kernel
def forget_arm(detector: ChangeDetector, arm: int) -> None:
    detector.counts[arm] = 0
    detector.rises[arm] = detector.falls[arm] = 0.0
