"""The posterior of each arm's mean, and an optimistic mean that depends on the rounds left.

Let d be the variance of the noise over that of a Bernoulli arm, so that N plays teach as much as
n = N/d Bernoulli ones.

- Rewards in [0, 1] have a uniform prior. After s such successes the posterior mean is
  (s + 1)/(n + 2), and its precision is p = n + 3. d is estimated.
- Unbounded rewards have a flat prior, so the level at which they lie makes no difference. The
  posterior mean is the sample mean, p = n, and d = (2σ)². Each arm must be played once first.

`pool_arms` fits either prior to the arms. With R rounds left, the optimistic mean is the largest q
with

    p·kl(posterior mean, q) ≤ x² / (x + damping/ln²(R + 1)),    x = max(0, ln(6R/(N + 1))).

This imitates the finite-horizon Gittins index. It adds nothing for an arm that has had far more
plays than are left, and nears the ln(R/N) of Lai (1987) as R grows. Its form and `damping` are
tuned.
"""

import math
from typing import NamedTuple

import numpy as np

from agents.algorithms._parts.arm_stats import ArmStats, record_reward, upper_mean
from agents.compiled import Floats, Ints, kernel, uniform
from fidelity_gym import Problem

_BERNOULLI_GUESS_WEIGHT = 5
"""The estimate of d starts from 1, a guess that counts for this many plays."""


class Posterior(NamedTuple):
    """What a posterior needs beside the `ArmStats`."""

    damping: float
    estimates_noise: bool
    prior: Floats  # the successes and the plays that it is worth
    squares: Floats  # each arm's sum of squared rewards
    optimistic_means: Floats  # as last computed
    valid_until: Ints  # for each of those, the most plays and the fewest rounds left


def prior_belief(problem: Problem, damping: float = 600, estimates_noise: bool = True) -> Posterior:
    is_bounded = problem.noise_sd is None
    return Posterior(
        float(damping),
        estimates_noise and is_bounded,
        np.array([1.0, 2.0]) if is_bounded else np.zeros(2),
        np.zeros(problem.n_arms),
        np.zeros(problem.n_arms),
        np.full((problem.n_arms, 2), -1),
    )


@kernel
def update_belief(belief: Posterior, stats: ArmStats, arm: int, reward: float) -> None:
    """Record a base reward in both `belief` and `stats`."""
    record_reward(stats, arm, reward)
    belief.squares[arm] += reward * reward


@kernel
def forget_rewards(belief: Posterior, stats: ArmStats, arm: int) -> None:
    """Take `arm` back to the prior, for use when its rewards have changed."""
    stats.counts[arm], stats.sums[arm], belief.squares[arm] = 0, 0.0, 0.0
    belief.valid_until[arm, 0] = -1


@kernel
def untried_arm(stats: ArmStats, t: int, key: int) -> int:
    """A random one of the arms that have no posterior yet, or −1 if they all have one."""
    if stats.is_bounded:
        return -1
    chosen, top = -1, 0.0
    for arm in range(len(stats.counts)):
        if stats.counts[arm] == 0 and uniform(key, t, 1 + arm) > top:
            chosen, top = arm, uniform(key, t, 1 + arm)
    return chosen


@kernel
def posterior(belief: Posterior, stats: ArmStats, arm: int) -> tuple[float, float, float]:
    """The posterior mean, the Bernoulli plays that it rests on (the prior's too), and d."""
    plays, total, d = stats.counts[arm], stats.sums[arm], max(stats.scale**2, 1e-100)
    if belief.estimates_noise and 0 < total < plays:
        observed_d = (belief.squares[arm] * plays - total * total) / (total * (plays - total))
        guess = _BERNOULLI_GUESS_WEIGHT
        d = min((plays * max(observed_d, 0.0) + guess) / (plays - 1 + guess), 1.0)
    weight = plays / d + belief.prior[1]
    return (total / d + belief.prior[0]) / weight, weight, d


@kernel
def precision(stats: ArmStats, weight: float) -> float:
    """The variance of one Bernoulli play, over that of a posterior with this `weight`."""
    return weight + 1 if stats.is_bounded else weight


@kernel
def bernoulli_variance(stats: ArmStats, mean: float) -> float:
    return mean * (1 - mean) if stats.is_bounded else 0.25


@kernel
def optimistic_mean(belief: Posterior, stats: ArmStats, arm: int, rounds_left: int) -> float:
    """The optimistic mean. It is reused until N has grown by 1/256 or R has fallen by 1/64."""
    plays = stats.counts[arm]
    if plays == 0 and not stats.is_bounded:
        return math.inf
    if plays > belief.valid_until[arm, 0] or rounds_left < belief.valid_until[arm, 1]:
        belief.valid_until[arm, 0] = plays + plays // 256
        belief.valid_until[arm, 1] = rounds_left - rounds_left // 64
        mean, weight, _ = posterior(belief, stats, arm)
        x = max(math.log(6 * rounds_left / (plays + 1)), 0.0)
        threshold = x * x / (x + belief.damping / math.log(rounds_left + 1) ** 2)
        belief.optimistic_means[arm] = upper_mean(stats, mean, threshold / precision(stats, weight))
    return belief.optimistic_means[arm]


@kernel
def pool_arms(belief: Posterior, stats: ArmStats) -> None:
    """Move the prior towards the arms' mean and spread, by a step of empirical Bayes.

    If many arms look alike, as click rates do, each then needs less exploration. The spread is
    overstated, so that one outlier is still found. Two arms keep the prior that they started with.
    """
    n_arms, total, squares = len(stats.counts), 0.0, 0.0
    # Unbounded means are measured from one of them, so that their squares lose no digits.
    origin = 0.0 if stats.is_bounded else posterior(belief, stats, n_arms - 1)[0]
    for arm in range(n_arms):
        mean, weight, _ = posterior(belief, stats, arm)
        total += mean - origin
        squares += (mean - origin) ** 2 + bernoulli_variance(stats, mean) / precision(stats, weight)
        belief.valid_until[arm, 0] = -1
    centre = total / n_arms
    spread = max(squares - total * centre, 1e-12)
    fitted_precision = 0.85 * (n_arms - 2) * bernoulli_variance(stats, centre) / spread
    if stats.is_bounded:
        extra_plays = max(fitted_precision - 3, 0.0)  # the uniform prior's precision is 3
        belief.prior[0], belief.prior[1] = 1 + extra_plays * centre, 2 + extra_plays
    else:
        belief.prior[0], belief.prior[1] = fitted_precision * (origin + centre), fitted_precision
