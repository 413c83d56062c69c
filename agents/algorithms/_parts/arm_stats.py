"""Each arm's number of plays and sum of rewards, and the KL upper confidence bound on its mean."""

import math
from typing import NamedTuple

import numpy as np

from agents.compiled import Floats, Ints, kernel
from fidelity_gym import Problem


class ArmStats(NamedTuple):
    counts: Ints
    sums: Floats
    is_bounded: bool = True  # whether rewards lie in [0, 1]
    scale: float = 1.0  # see `noise_scale`


def empty_stats(n_arms: int) -> ArmStats:
    return ArmStats(np.zeros(n_arms, np.int64), np.zeros(n_arms))


def base_reward_stats(problem: Problem) -> ArmStats:
    """Empty statistics that know the noise of the problem's base rewards."""
    stats = empty_stats(problem.n_arms)
    return stats._replace(is_bounded=problem.noise_sd is None, scale=noise_scale(problem))


def noise_scale(problem: Problem) -> float:
    """2σ. Multiply by it any confidence radius derived for rewards in [0, 1], where σ = ½."""
    return 1.0 if problem.noise_sd is None else 2 * problem.noise_sd


def revised_for_unbounded_rewards(problem: Problem) -> int:
    """The `revision` of an algorithm that once took unbounded rewards to lie near [0, 1]."""
    return 1 if problem.noise_sd is None else 2


@kernel
def record_reward(stats: ArmStats, arm: int, reward: float) -> None:
    stats.counts[arm] += 1
    stats.sums[arm] += reward


@kernel
def mean(stats: ArmStats, arm: int) -> float:
    return stats.sums[arm] / stats.counts[arm]


@kernel
def kl_index(stats: ArmStats, arm: int, horizon_per_arm: float) -> float:
    """The largest q with N·kl(mean, q) ≤ max(0, ln(horizon_per_arm/N)), after N plays."""
    plays = stats.counts[arm]
    if plays >= horizon_per_arm:
        return mean(stats, arm)
    kl_threshold = stats.scale**2 * math.log(horizon_per_arm / plays) / plays
    return upper_mean(stats, mean(stats, arm), kl_threshold)


@kernel
def upper_mean(stats: ArmStats, p: float, kl_threshold: float) -> float:
    """The largest q with kl(p, q) ≤ kl_threshold. kl is Bernoulli's, or 2(p − q)² if unbounded."""
    if not stats.is_bounded:
        return p + math.sqrt(kl_threshold / 2)
    if kl_threshold <= 0 or p >= 1:
        return p
    if p <= 0:
        return -math.expm1(-kl_threshold)
    # As a function of y = −ln(1 − q) the divergence is convex and has no pole, so Newton's method
    # converges from any start above the root. We take the lower of two such upper bounds.
    target = kl_threshold - p * math.log(p) - (1 - p) * math.log(1 - p)
    y, pinsker = target / (1 - p), p + math.sqrt(kl_threshold / 2)
    if pinsker < 1:
        y = min(y, -math.log(1 - pinsker))
    for _ in range(50):
        q = 1 - math.exp(-y)
        excess = (1 - p) * y - p * math.log(q) - target
        if excess < 1e-7 * kl_threshold + 1e-15:
            break
        y -= excess / (1 - p / q)
    return q
