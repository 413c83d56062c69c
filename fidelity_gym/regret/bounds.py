"""The explicit bounds on expected regret that the theorems give.

Each bounds its setting's headline regret for the algorithm named, at default parameters. The
formulas are for the paper's units, where rewards lie in [0, 2] and a bound above 2T says nothing.
Results are in the problem's own units. Section numbers are the paper's.
"""

import functools
import math
import sys
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from fidelity_gym._core.checks import Floats
from fidelity_gym.problem import Problem
from fidelity_gym.regret._totals import checked_levels
from fidelity_gym.rewards.adversaries import fidelity_rise

__all__ = [
    "batch_exp3_coupon",
    "batch_ucb",
    "block_exp4",
    "exp3_coupon",
    "exp4",
    "gradient_exp3",
    "increasing_lower",
    "lazy_ewa",
    "lazy_ewa_repaired",
    "periodic_commit",
    "ucb_coupon",
    "ucb_increasing",
]


Bound = TypeVar("Bound", bound=Callable[..., float])


def _in_own_units(bound: Bound) -> Bound:
    @functools.wraps(bound)
    def converted(problem: Problem, *means: Any, **named: Any) -> float:
        given = [checked_levels(problem, np.ravel(m), None)[0] for m in (*means, *named.values())]
        return problem.units.scale * bound(problem.normalised(), *map(problem.units.base, given))

    return converted  # type: ignore[return-value]


@_in_own_units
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


@_in_own_units
def increasing_lower(problem: Problem) -> float:
    """A lower bound for any player, adversarial increasing fidelity (3.3, 6.3): Tδ/40.

    δ = f(7T/8) − f(T/8). The theorems assume that all arms share f. If they don't, this takes the
    least δ, and is not proved.
    """
    return problem.horizon * max(fidelity_rise(problem), 0.0) / 40


@_in_own_units
def exp4(problem: Problem) -> float:
    """`exp4` (4.3): (K+1)√(2T)·(½√ln(K+1) + 1 + √ln(1/ε)), with ε = min(1, (K+1)/√(2T)).

    This is the theorem as printed. Its proof's terms add up to 2K, not K + 1, times √(2T·ln(1/ε)).
    """
    arms, root = problem.n_arms + 1, math.sqrt(2 * problem.horizon)
    cover = math.sqrt(max(math.log(root / arms), 0))
    return arms * root * (math.sqrt(math.log(arms)) / 2 + 1 + cover)


@_in_own_units
def gradient_exp3(problem: Problem) -> float:
    """`gradient-exp3` (docs/proofs.md): √(2(K+3)·T·ln K) + √(KT)."""
    n_arms, horizon = problem.n_arms, problem.horizon
    return math.sqrt(2 * (n_arms + 3) * horizon * math.log(n_arms)) + math.sqrt(n_arms * horizon)


@_in_own_units
def ucb_coupon(problem: Problem, means: Any) -> float:
    """`ucb`, loyalty coupons (5.2): Σ 16 ln T/Δ̃ + 4K, over the arms with Δ̃ > 0."""
    gaps = _gaps(problem, means)[1]
    return float(np.sum(16 * math.log(problem.horizon) / gaps[gaps > 0])) + 4 * problem.n_arms


@_in_own_units
def exp3_coupon(problem: Problem) -> float:
    """`exp3`, loyalty coupons (5.3): 4√(TK ln K) + K."""
    return 4 * math.sqrt(problem.horizon * _k_log_k(problem)) + problem.n_arms


@_in_own_units
def periodic_commit(problem: Problem) -> float:
    """`periodic-commit` (7.2): 3·T^(2/3)·(K ln K)^(1/3)."""
    return 3 * (problem.horizon**2 * _k_log_k(problem)) ** (1 / 3)


@_in_own_units
def lazy_ewa(problem: Problem) -> float:
    """What Theorem 10 states: 3·(2TK)^(2/3)·ln^(1/3)(K²(T − 1)).

    It is false in strong regret. `lazy_ewa_repaired` is proved, against periodic plans.
    """
    n_arms, horizon = problem.n_arms, problem.horizon
    return 3 * ((2 * horizon * n_arms) ** 2 * math.log(n_arms**2 * max(horizon - 1, 1))) ** (1 / 3)


@_in_own_units
def lazy_ewa_repaired(problem: Problem) -> float:
    """`lazy-ewa` (docs/proofs.md): (ln N)/η + 2ηKT/ε + 4εT + 2/ε + 4 + 4T/M + M.

    M = ⌈T^(1/3)⌉ is the longest period, and N = K(K − 1)(M + 1) the number of plans.
    """
    n_arms, horizon, longest = problem.n_arms, problem.horizon, _longest_period(problem)
    eta = (math.log(n_arms**2 * max(horizon - 1, 1)) / (2 * horizon * n_arms)) ** (2 / 3)
    epsilon = min(1.0, n_arms * math.sqrt(eta))
    plans = n_arms * (n_arms - 1) * (longest + 1)
    learning = math.log(plans) / eta + 2 * eta * n_arms * horizon / epsilon + 2 / epsilon
    exploring_and_joining = 4 * epsilon * horizon + 4
    return learning + exploring_and_joining + _cost_of_short_periods(problem)


@_in_own_units
def block_exp4(problem: Problem) -> float:
    """`block-exp4` (docs/proofs.md): ln(1/π)/η + ητ(2K + 3)T/2 + 2⌈T/τ⌉ + 4T/M + M.

    τ is the block's length, M = ⌈T^(1/3)⌉ the longest period, and 1/π = 1.5·K(K − 1)·M(M + 1) is
    at least one over any plan's prior.

    Examples:
        >>> import gymnasium
        >>> env = gymnasium.make("SubscriptionDecreasingAdversarial-v0", horizon=100_000)
        >>> round(block_exp4(env.unwrapped.problem))
        38429
    """
    n_arms, horizon, longest = problem.n_arms, problem.horizon, _longest_period(problem)
    block = math.ceil((horizon / n_arms) ** (1 / 3) / 2)
    eta = 2 * math.sqrt(math.log(2 * n_arms**2) / (block * n_arms * horizon))
    log_prior = math.log(1.5 * n_arms * (n_arms - 1) * longest * (longest + 1))
    learning = log_prior / eta + eta * block * (2 * n_arms + 3) * horizon / 2
    joining = 2 * math.ceil(horizon / block)
    return learning + joining + _cost_of_short_periods(problem)


@_in_own_units
def batch_ucb(problem: Problem, means: Any) -> float:
    """`batch-ucb` (8.2): Σ [16 ln(TK)/Δ̃ + (ρ_j + 1 + 2/K)·Δ̃] + 2ρ̄, over the arms with Δ̃ > 0."""
    _, gaps, best = _gaps(problem, means)
    periods = np.delete(problem.thresholds.plays, best)[gaps > 0]
    gaps = gaps[gaps > 0]
    costs = 16 * _log_tk(problem) / gaps + (periods + 1 + 2 / problem.n_arms) * gaps
    return float(costs.sum()) + 2 * _common_period(problem)


@_in_own_units
def batch_exp3_coupon(problem: Problem) -> float:
    """`batch-exp3` in batches of ρ̄ (8.3): 4√((e − 1)·ρ̄TK ln K) + 2ρ̄.

    The theorem gives only the order. The constant is that of Auer et al. (2002), Corollary 3.2,
    on which its proof rests; 2ρ̄ covers a last, partial batch.
    """
    period = _common_period(problem)
    return 4 * math.sqrt((math.e - 1) * period * problem.horizon * _k_log_k(problem)) + 2 * period


def _gaps(problem: Problem, means: Any) -> tuple[Floats, Floats, int]:
    """The means, the gaps Δ̃ in mean plus average bonus of all arms but the best, and that arm."""
    values = means + problem.average_bonus
    best = int(values.argmax())
    return means, np.delete(values[best] - values, best), best


def _longest_period(problem: Problem) -> int:
    return math.ceil(problem.horizon ** (1 / 3))


def _cost_of_short_periods(problem: Problem) -> float:
    """The most that a periodic plan gains by a period longer than `_longest_period`."""
    longest = _longest_period(problem)
    return 4 * problem.horizon / longest + longest


def _common_period(problem: Problem) -> float:
    period = problem.common_period
    return float(period) if period <= sys.float_info.max else math.inf


def _log_tk(problem: Problem) -> float:
    return math.log(problem.horizon * problem.n_arms)


def _k_log_k(problem: Problem) -> float:
    return problem.n_arms * math.log(problem.n_arms)
