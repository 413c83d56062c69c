"""The comparators that have one exact value."""

from typing import Any, NamedTuple

import numpy as np

from fidelity_gym._core.checks import Floats, Ints, read_only
from fidelity_gym._core.loop import value
from fidelity_gym._core.planners.periodic import best_triple
from fidelity_gym._core.sums import column_sums
from fidelity_gym.problem import Problem
from fidelity_gym.regret._totals import checked_horizon, checked_levels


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
    check_affordable(problem, horizon, len(levels) > 1)
    arms = problem.rules.best_arms(problem, levels, horizon)
    return Plan(value(problem, levels, arms), arms)


def best_allocation(problem: Problem, base: Any, horizon: int | None = None) -> Allocation:
    """The comparator of `mean`: the best sequence against a table's column means, as counts.

    Under loyalty any order of those plays earns the value. Subscriptions have no such comparator.
    """
    levels, horizon = checked_levels(problem, base, horizon), checked_horizon(problem, horizon)
    if problem.rules.notion != "mean":
        raise ValueError(f"a {problem.model}'s reward depends on order; use best_sequence")
    total, arms = best_sequence(problem, column_means(levels), horizon)
    return Allocation(total, np.bincount(arms, minlength=problem.n_arms))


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
    if problem.rules.notion != "periodic":
        raise ValueError("periodic plans belong to the subscription model; use best_sequence")
    main, rest, m = best_triple(problem.cumulative, levels, horizon)
    arms = np.full(horizon, main)
    arms[m :: m + 1] = rest
    return Plan(value(problem, levels, arms), arms)


def column_means(levels: Floats) -> Floats:
    return read_only(column_sums(levels) / len(levels))


def check_affordable(problem: Problem, horizon: int, is_table: bool) -> None:
    if reason := problem.rules.why_too_costly(problem, horizon, is_table):
        raise ValueError(reason + ", or another notion of regret" * is_table)
