"""The periodic plans (i, k, m) that `lazy-ewa` and `block-ewa` take as experts."""

import math
from typing import Any, NamedTuple

import numpy as np

from agents.compiled import (
    Floats,
    Ints,
    compiled,
    kernel,
    periodic_arm,
    periodic_bonuses,
    read_only,
    whole,
)
from fidelity_gym import Problem

_MAX_PLANS = 10**8


class PeriodicExperts(NamedTuple):
    """Plan p has the period `periods[p // len(pairs)]` and the arms `pairs[p % len(pairs)]`."""

    periods: Ints
    pairs: Ints
    bonuses: Floats  # the paper's Φ: a plan's fidelity reward a round
    fidelity: Floats
    cumulative: Floats


def plans(problem: Problem, max_period: int | None) -> PeriodicExperts:
    """All i ≠ k, with m up to `max_period` (default ⌈T^(1/3)⌉) and m = T."""
    horizon, n_arms = problem.horizon, problem.n_arms
    longest = (
        math.ceil(horizon ** (1 / 3)) if max_period is None else whole("max_period", max_period, 1)
    )
    periods = np.append(np.arange(1, min(longest + 1, horizon)), horizon)
    if len(periods) * n_arms**2 > _MAX_PLANS:
        raise ValueError(
            f"{n_arms} arms and {len(periods)} periods make over {_MAX_PLANS:,} plans; "
            "lower max_period"
        )
    pairs = np.argwhere(~np.eye(n_arms, dtype=bool)).copy()
    bonuses = _bonuses(problem.cumulative, periods, pairs, horizon)
    return PeriodicExperts(
        read_only(periods),
        read_only(pairs),
        read_only(bonuses),
        problem.fidelity,
        problem.cumulative,
    )


@compiled
def _bonuses(cumulative: Floats, periods: Ints, pairs: Ints, horizon: int) -> Floats:
    bonuses = np.empty((len(periods), len(pairs)))
    for i, m in enumerate(periods):
        for j in range(len(pairs)):
            as_main = periodic_bonuses(cumulative, pairs[j, 0], m, horizon)[0]
            as_rest = periodic_bonuses(cumulative, pairs[j, 1], m, horizon)[1]
            bonuses[i, j] = (as_main + as_rest) / horizon
    return bonuses


@kernel
def plan_arm(plans: PeriodicExperts, plan: int, t: int) -> int:
    period, pair = divmod(plan, len(plans.pairs))
    return periodic_arm(plans.pairs[pair, 0], plans.pairs[pair, 1], plans.periods[period], t)


@kernel
def rested_arm(plans: PeriodicExperts, plan: int, t: int, history: Any) -> int:
    """The plan's arm, or its resting arm if the player's streak has outrun the plan's.

    One rest restores the plan's bonuses. It waits until one would be lost, and is skipped if the
    rest of the plan's run would lose at most 1. So joining a plan costs at most 2.
    """
    period, pair = divmod(plan, len(plans.pairs))
    m, main, rest = plans.periods[period], plans.pairs[pair, 0], plans.pairs[pair, 1]
    planned, streak = t % (m + 1), history.plays[main]
    if planned == m:
        return rest
    if streak <= planned or plans.fidelity[main, streak] >= plans.fidelity[main, planned]:
        return main
    earned, left = plans.cumulative[main], min(m - planned, plans.fidelity.shape[1] - t)
    lost = earned[planned + left] - earned[planned] - (earned[streak + left] - earned[streak])
    return rest if left > 1 and lost > 1 else main


@kernel
def exponentiate(log_weights: Floats, weights: Floats) -> float:
    """Fill `weights`, of which the largest is 1, and return their sum."""
    top, total = log_weights[0], 0.0
    for log_weight in log_weights:
        top = max(top, log_weight)
    for plan in range(len(weights)):
        # A weight below e^−50 can't change the sum.
        weights[plan] = math.exp(log_weights[plan] - top) if log_weights[plan] > top - 50 else 0.0
        total += weights[plan]
    return total
