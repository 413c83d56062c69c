"""The comparators that have one exact value, and the limits on their cost."""

from typing import Any, NamedTuple

import numpy as np

from fidelity_gym._checks import Floats, Ints, read_only
from fidelity_gym._problem import Problem
from fidelity_gym._sums import column_sums
from fidelity_gym.regret._allocations import best_counts, coupon_counts, split_steps
from fidelity_gym.regret._assignment import assign_by_types, assign_concave, count_types
from fidelity_gym.regret._periodic import best_triple
from fidelity_gym.regret._runs import best_runs, searches
from fidelity_gym.regret._totals import checked_horizon, checked_levels, value

MAX_STEPS = 5 * 10**10
"""The limit on K·T² for arbitrary functions, and on K²·T for an assignment."""

MAX_TYPE_STEPS = 10**8
"""The limit on K·C(T + K, K) for the dynamic program over types."""


class Plan(NamedTuple):
    """A comparator's total reward, and the arms that earn it."""

    value: float
    arms: Ints


class Allocation(NamedTuple):
    """A comparator's total reward, and how often it plays each arm."""

    value: float
    counts: Ints


def best_sequence(problem: Problem, base: Any, horizon: int | None = None) -> Plan:
    """The best of all K^T sequences: the comparator of `pseudo` on means, `hindsight` on a table.

    Raises ValueError at once if the exact answer would cost too much.
    """
    levels, horizon = checked_levels(problem, base, horizon), checked_horizon(problem, horizon)
    is_table = len(levels) > 1
    check_affordable(problem, horizon, is_table)
    if not is_table and (not problem.subscription or problem.is_all("increasing")):
        arms = _best_first(problem, levels[0], best_counts(problem, levels[0], horizon))
    elif not is_table and problem.is_all("coupon"):
        arms = np.repeat(np.arange(problem.n_arms), coupon_counts(problem, levels[0], horizon))
    elif problem.subscription:
        arms, streaks = np.empty(horizon, np.int64), np.zeros(problem.n_arms, np.int64)
        best_runs(problem.cumulative, searches(problem), levels, streaks, arms)
    elif problem.is_all("decreasing"):
        arms = assign_concave(problem.fidelity, levels)
    else:
        arms = assign_by_types(problem.fidelity, levels)
    return Plan(value(problem, levels, arms), arms)


def best_allocation(problem: Problem, base: Any, horizon: int | None = None) -> Allocation:
    """The comparator of `mean`: the best type against a table's column means. Loyalty only."""
    levels, horizon = checked_levels(problem, base, horizon), checked_horizon(problem, horizon)
    if problem.subscription:
        raise ValueError("a subscription's reward depends on order; use best_sequence")
    check_affordable(problem, horizon, False)
    means = column_means(levels)
    counts = best_counts(problem, means, horizon)
    bonuses = problem.cumulative[np.arange(problem.n_arms), counts]
    return Allocation(float(np.sum(counts * means + bonuses)), counts)


def best_single_arm(problem: Problem, base: Any, horizon: int | None = None) -> Plan:
    """The comparator of `single_arm`: one arm throughout."""
    levels, horizon = checked_levels(problem, base, horizon), checked_horizon(problem, horizon)
    values = horizon * column_means(levels) + problem.cumulative[:, horizon]
    return Plan(float(values.max()), np.full(horizon, values.argmax()))


def best_periodic(problem: Problem, base: Any, horizon: int | None = None) -> Plan:
    """The comparator of `periodic`: m plays of i, one of k ≠ i, and so on. Subscriptions only.

    m runs from 1 to T, so single arms are included.
    """
    levels, horizon = checked_levels(problem, base, horizon), checked_horizon(problem, horizon)
    if not problem.subscription:
        raise ValueError("periodic plans belong to the subscription model; use best_sequence")
    main, rest, m = best_triple(problem.cumulative, levels, horizon)
    arms = np.full(horizon, main)
    arms[m :: m + 1] = rest
    return Plan(value(problem, levels, arms), arms)


def column_means(levels: Floats) -> Floats:
    return read_only(column_sums(levels) / len(levels))


def why_too_costly(problem: Problem, horizon: int, is_table: bool) -> str | None:
    """Why `best_sequence` is out of reach, or None if it isn't."""
    n_arms, limit = problem.n_arms, MAX_STEPS
    if problem.subscription:
        cost, steps = "K·T·L (f is level from play L)", horizon * searches(problem).window(horizon)
    elif not is_table:
        cost, steps = "K·T²", split_steps(problem, horizon) if problem.family == "general" else 0
    elif problem.is_all("decreasing"):
        cost, steps = "K²·T", n_arms**2 * horizon
    else:
        cost, steps, limit = "K·C(T+K, K)", n_arms * count_types(horizon, n_arms), MAX_TYPE_STEPS
    if steps <= limit:
        return None
    return (
        f"the exact optimum for this {problem.family} {problem.model} takes {cost} steps, which at "
        f"n_arms={n_arms}, horizon={horizon} is past the limit of {limit:.0e}; use fewer rounds or "
        "arms" + (", or another notion of regret" if is_table else "")
    )


def check_affordable(problem: Problem, horizon: int, is_table: bool) -> None:
    if reason := why_too_costly(problem, horizon, is_table):
        raise ValueError(reason)


def _best_first(problem: Problem, means: Floats, counts: Ints) -> Ints:
    """A sequence of this type. If the functions decrease, each of its prefixes is optimal too."""
    arms = np.repeat(np.arange(problem.n_arms), counts)
    if np.count_nonzero(counts) == 1 or not problem.is_all("decreasing"):
        return arms
    gains = np.concatenate([means[j] + problem.fidelity[j, :n] for j, n in enumerate(counts)])
    return arms[np.argsort(-gains, kind="stable")]
