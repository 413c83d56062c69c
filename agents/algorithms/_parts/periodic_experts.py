"""Periodic plans as experts under a decreasing subscription, and how a player joins one.

The plan (i, k, m) plays its main arm i m times, then its resting arm k ≠ i once, and repeats. The
period m = T stands for staying on i.
"""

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

MAIN, REST = 0, 1
"""The two roles of an arm in a plan."""

_MAX_PLANS = 10**8


class PeriodicPlan(NamedTuple):
    """The plan (i, k, m) that a player is following."""

    main: Ints
    rest: Ints
    period: Ints  # 0 while there is no plan


def no_plan() -> PeriodicPlan:
    return PeriodicPlan(*np.zeros((3, 1), np.int64))


@kernel
def set_plan(plan: PeriodicPlan, main: int, rest: int, period: int) -> None:
    plan.main[0], plan.rest[0], plan.period[0] = main, rest, period


@kernel
def arm_of_plan(plan: PeriodicPlan, t: int) -> int:
    return periodic_arm(plan.main[0], plan.rest[0], plan.period[0], t)


def plan_periods(problem: Problem, max_period: int | None) -> Ints:
    """1, 2, … up to `max_period` (by default ⌈T^(1/3)⌉), and then T."""
    horizon = problem.horizon
    if max_period is None:
        max_period = math.ceil(horizon ** (1 / 3))
    longest = min(whole("max_period", max_period, 1), horizon - 1)
    return read_only(np.append(np.arange(1, longest + 1), horizon))


def log_period_priors(periods: Ints) -> Floats:
    """The prior weight of period m is 1/(m(m + 1)). Staying on one arm counts as period 1."""
    counted = np.append(periods[:-1], 1.0)
    return read_only(-np.log(counted * (counted + 1)))


@kernel
def joining_arm(
    fidelity: Floats, cumulative: Floats, history: Any, main: int, rest: int, m: int, t: int
) -> int:
    """The arm that follows a plan in round t, whatever the player's own streak is.

    A player who joins in mid-period may have a longer streak than the plan, and so lower bonuses.
    One early rest restores them. It waits until a bonus would be lost, and is skipped if the rest
    of the period would lose at most 1. So joining a plan costs at most 2 (docs/proofs.md).
    """
    planned_streak, streak = t % (m + 1), history.plays[main]
    if planned_streak == m:
        return rest
    if streak <= planned_streak or fidelity[main, streak] >= fidelity[main, planned_streak]:
        return main
    totals, left = cumulative[main], min(m - planned_streak, fidelity.shape[1] - t)
    planned_bonuses = totals[planned_streak + left] - totals[planned_streak]
    own_bonuses = totals[streak + left] - totals[streak]
    return rest if left > 1 and planned_bonuses - own_bonuses > 1 else main


class PeriodicExperts(NamedTuple):
    """All plans, listed. Plan p has `periods[p // len(pairs)]` and `pairs[p % len(pairs)]`."""

    periods: Ints
    pairs: Ints  # (main arm, resting arm)
    bonuses: Floats  # [period, pair]: the paper's Φ, a plan's average bonus a round
    fidelity: Floats
    cumulative: Floats


def periodic_experts(problem: Problem, max_period: int | None) -> PeriodicExperts:
    n_arms, periods = problem.n_arms, plan_periods(problem, max_period)
    if len(periods) * n_arms**2 > _MAX_PLANS:
        raise ValueError(
            f"{n_arms} arms and {len(periods)} periods make over {_MAX_PLANS:,} plans; "
            "use block-exp4, which doesn't list them"
        )
    pairs = np.argwhere(~np.eye(n_arms, dtype=bool)).copy()
    bonuses = _average_bonuses(problem.cumulative, periods, pairs, problem.horizon)
    return PeriodicExperts(
        periods, read_only(pairs), read_only(bonuses), problem.fidelity, problem.cumulative
    )


@compiled
def _average_bonuses(cumulative: Floats, periods: Ints, pairs: Ints, horizon: int) -> Floats:
    bonuses = np.empty((len(periods), len(pairs)))
    for i, m in enumerate(periods):
        for j in range(len(pairs)):
            as_main = periodic_bonuses(cumulative, pairs[j, MAIN], m, horizon)[MAIN]
            as_rest = periodic_bonuses(cumulative, pairs[j, REST], m, horizon)[REST]
            bonuses[i, j] = (as_main + as_rest) / horizon
    return bonuses


@kernel
def follow_plan(experts: PeriodicExperts, plan: int, t: int, history: Any, repair: bool) -> int:
    """The arm of a listed plan in round t: `joining_arm` if `repair`, otherwise the plan's own."""
    period, pair = divmod(plan, len(experts.pairs))
    main, rest, m = experts.pairs[pair, MAIN], experts.pairs[pair, REST], experts.periods[period]
    if repair:
        return joining_arm(experts.fidelity, experts.cumulative, history, main, rest, m, t)
    return periodic_arm(main, rest, m, t)


@kernel
def exponentiate(log_weights: Floats, weights: Floats) -> float:
    """Fill `weights`, scaled so that the largest is 1, and return their sum."""
    top, total = log_weights[0], 0.0
    for log_weight in log_weights:
        top = max(top, log_weight)
    for i in range(len(weights)):
        # A weight below e^−50 can't change the sum.
        weights[i] = math.exp(log_weights[i] - top) if log_weights[i] > top - 50 else 0.0
        total += weights[i]
    return total
