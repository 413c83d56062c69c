"""What an arm's rewards say about its mean, for the algorithms that look ahead.

N plays count as n = N/d Bernoulli ones, where d is the noise's variance over a Bernoulli arm's. It
is (2σ)² under unclipped noise. Otherwise it is estimated, starting from 1. The posterior mean is
(s + 1)/(n + 2) for s such successes, unless `pool` has moved the prior.

With R rounds left, the optimistic mean is the largest q with

    (n + 3)·kl(posterior mean, q) ≤ x² / (x + damping/ln²(R + 1)),    x = max(0, ln(6R/(N + 1))).

This follows the finite-horizon Gittins index: nothing for an arm that has had far more plays than
are left, and the ln(R/N) of Lai (1987) as R grows. Its form and `damping` are tuned.
"""

import math
from typing import NamedTuple

import numpy as np

from agents.algorithms._parts.arm_stats import ArmStats, upper_mean
from agents.compiled import Floats, Ints, kernel
from fidelity_gym import Problem

_DOUBT = 5
"""The weight, in plays, of the guess that rewards vary as much as Bernoulli ones."""


class Posterior(NamedTuple):
    damping: float
    learns_noise: bool
    prior: Floats  # its successes and plays
    squares: Floats  # each arm's sum of squared rewards
    optimistic_mean: Floats
    expiry: Ints  # for each arm, the plays and the rounds left past which `optimistic` is stale


def uniform_prior(problem: Problem, damping: float = 600, learns_noise: bool = True) -> Posterior:
    return Posterior(
        float(damping),
        learns_noise and problem.noise_sd is None,
        np.array([1.0, 2.0]),
        np.zeros(problem.n_arms),
        np.zeros(problem.n_arms),
        np.full((problem.n_arms, 2), -1),
    )


@kernel
def note(belief: Posterior, arm: int, reward: float) -> None:
    """Call this beside `count`."""
    belief.squares[arm] += reward * reward


@kernel
def posterior(belief: Posterior, stats: ArmStats, arm: int) -> tuple[float, float, float]:
    """The posterior mean, the Bernoulli plays that it rests on (the prior's too), and d."""
    plays, total, d = stats.counts[arm], stats.sums[arm], max(stats.scale**2, 1e-100)
    if belief.learns_noise and 0 < total < plays:
        seen = (belief.squares[arm] * plays - total * total) / (total * (plays - total))
        d = min((plays * max(seen, 0.0) + _DOUBT) / (plays - 1 + _DOUBT), 1.0)
    weight = plays / d + belief.prior[1]
    return (total / d + belief.prior[0]) / weight, weight, d


@kernel
def variance(stats: ArmStats, mean: float) -> float:
    """That of one Bernoulli play."""
    return mean * (1 - mean) if stats.is_bounded else 0.25


@kernel
def optimistic_mean(belief: Posterior, stats: ArmStats, arm: int, left: int) -> float:
    """The optimistic mean. It is kept until N has grown by 1/256 or R has fallen by 1/64."""
    plays = stats.counts[arm]
    if plays > belief.expiry[arm, 0] or left < belief.expiry[arm, 1]:
        belief.expiry[arm, 0], belief.expiry[arm, 1] = plays + plays // 256, left - left // 64
        mean, weight, d = posterior(belief, stats, arm)
        unit = max(d, 1.0)  # under wide noise, this many rounds teach as much as one
        x = max(math.log(6 * left / (plays + unit)), 0.0)
        level = x * x / (x + belief.damping / math.log(left / unit + 1) ** 2)
        belief.optimistic_mean[arm] = upper_mean(stats, mean, level / (weight + 1))
    return belief.optimistic_mean[arm]


@kernel
def pool(belief: Posterior, stats: ArmStats) -> None:
    """Move the prior towards the arms' mean and spread, by a step of empirical Bayes.

    Many arms that all look alike, such as click rates, then aren't each taken for a likely winner.
    The spread is overstated, so that one outlier is still found; two arms keep the uniform prior.
    """
    n_arms, total, squares = len(stats.counts), 0.0, 0.0
    for arm in range(n_arms):
        mean, weight, _ = posterior(belief, stats, arm)
        total += mean
        squares += mean * mean + variance(stats, mean) / (weight + 1)
    centre = total / n_arms
    spread = max(squares - total * centre, 1e-12)
    extra = max(0.85 * (n_arms - 2) * variance(stats, centre) / spread - 3, 0.0)
    belief.prior[0], belief.prior[1] = 1 + extra * centre, 2 + extra
