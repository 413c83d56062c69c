"""The explicit bounds on expected regret that the theorems give.

Each bounds its setting's headline regret for the algorithm named, at default parameters. Rewards
lie in [0, 2], so a bound above 2T says nothing. Section numbers are the paper's.
"""

import math
import sys
from typing import Any

import numpy as np

from fidelity_gym._core.checks import Floats
from fidelity_gym.problem import Problem
from fidelity_gym.regret._totals import checked_levels
from fidelity_gym.rewards.adversaries import fidelity_rise

__all__ = [
    "batch_exp3_coupon",
    "batch_ucb",
    "exp3_coupon",
    "exp4",
    "gradient_exp3",
    "increasing_lower",
    "lazy_ewa",
    "periodic_commit",
    "ucb_coupon",
    "ucb_increasing",
]


def ucb_increasing(problem: Problem, means: Any) -> float:
    """`ucb`, increasing loyalty (3.2): Σ (16 ln(TK)/Δ̃² + 1)(μ* − μ_j + f*(T) − f_j(1)) + 1/K.

    The sum is over all arms but the best, so a tie for the best makes it infinite.
    """
    means, gaps, best = _gaps(problem, means)
    costs = np.delete(
        means[best] - means + problem.fidelity[best, -1] - problem.fidelity[:, 0], best
    )
    if not gaps.all():
        return math.inf
    return float(np.sum((16 * _log_tk(problem) / gaps**2 + 1) * costs)) + 1 / problem.n_arms


def increasing_lower(problem: Problem) -> float:
    """A lower bound for any player, adversarial increasing fidelity (3.3, 6.3): Tδ/40.

    δ = f(7T/8) − f(T/8). The theorems assume that all arms share f. If they don't, this takes the
    least δ, and is not proved.
    """
    return problem.horizon * max(fidelity_rise(problem), 0.0) / 40


def exp4(problem: Problem) -> float:
    """`exp4` (4.3): (K+1)√(2T)·(½√ln(K+1) + 1 + √ln(1/ε)), with ε = min(1, (K+1)/√(2T)).

    This is the theorem as printed. Its proof's terms add up to 2K, not K + 1, times √(2T·ln(1/ε)).
    """
    arms, root = problem.n_arms + 1, math.sqrt(2 * problem.horizon)
    cover = math.sqrt(max(math.log(root / arms), 0))
    return arms * root * (math.sqrt(math.log(arms)) / 2 + 1 + cover)


def gradient_exp3(problem: Problem) -> float:
    """`gradient-exp3` (docs/gradient-exp3.md): √(2(K+3)·T·ln K) + √(KT)."""
    n_arms, horizon = problem.n_arms, problem.horizon
    return math.sqrt(2 * (n_arms + 3) * horizon * math.log(n_arms)) + math.sqrt(n_arms * horizon)


def ucb_coupon(problem: Problem, means: Any) -> float:
    """`ucb`, loyalty coupons (5.2): Σ 16 ln T/Δ̃ + 4K, over the arms with Δ̃ > 0."""
    gaps = _gaps(problem, means)[1]
    return float(np.sum(16 * math.log(problem.horizon) / gaps[gaps > 0])) + 4 * problem.n_arms


def exp3_coupon(problem: Problem) -> float:
    """`exp3`, loyalty coupons (5.3): 4√(TK ln K) + K."""
    return 4 * math.sqrt(problem.horizon * _k_log_k(problem)) + problem.n_arms


def periodic_commit(problem: Problem) -> float:
    """`periodic-commit` (7.2): 3·T^(2/3)·(K ln K)^(1/3)."""
    return 3 * (problem.horizon**2 * _k_log_k(problem)) ** (1 / 3)


def lazy_ewa(problem: Problem) -> float:
    """What Theorem 10 claims for `lazy-ewa`, wrongly: 3·(2TK)^(2/3)·ln^(1/3)(K²(T − 1))."""
    n_arms, horizon = problem.n_arms, problem.horizon
    return 3 * ((2 * horizon * n_arms) ** 2 * math.log(n_arms**2 * max(horizon - 1, 1))) ** (1 / 3)


def batch_ucb(problem: Problem, means: Any) -> float:
    """`batch-ucb` (8.2): Σ [16 ln(TK)/Δ̃ + (ρ_j + 1 + 2/K)·Δ̃] + 2ρ̄, over the arms with Δ̃ > 0."""
    _, gaps, best = _gaps(problem, means)
    periods = np.delete(problem.thresholds.plays, best)[gaps > 0]
    gaps = gaps[gaps > 0]
    costs = 16 * _log_tk(problem) / gaps + (periods + 1 + 2 / problem.n_arms) * gaps
    return float(costs.sum()) + 2 * _common_period(problem)


def batch_exp3_coupon(problem: Problem) -> float:
    """`batch-exp3` in batches of ρ̄ (8.3): 4√((e − 1)·ρ̄TK ln K) + 2ρ̄.

    The theorem gives only the order. The constant is that of Auer et al. (2002), Corollary 3.2,
    on which its proof rests; 2ρ̄ covers a last, partial batch.
    """
    period = _common_period(problem)
    return 4 * math.sqrt((math.e - 1) * period * problem.horizon * _k_log_k(problem)) + 2 * period


def _gaps(problem: Problem, means: Any) -> tuple[Floats, Floats, int]:
    """The means, the gaps Δ̃ in mean plus average bonus of all arms but the best, and that arm."""
    means = checked_levels(problem, np.ravel(means), None)[0]
    values = means + problem.average_bonus
    best = int(values.argmax())
    return means, np.delete(values[best] - values, best), best


def _common_period(problem: Problem) -> float:
    period = problem.common_period
    return float(period) if period <= sys.float_info.max else math.inf


def _log_tk(problem: Problem) -> float:
    return math.log(problem.horizon * problem.n_arms)


def _k_log_k(problem: Problem) -> float:
    return problem.n_arms * math.log(problem.n_arms)
