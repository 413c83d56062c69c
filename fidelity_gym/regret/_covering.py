"""The comparators of weak and strong regret: exact where they reduce, otherwise bracketed.

A minimal sufficient set holds, for each vector of means, one sequence that is optimal for it.
The strong comparator is the best sequence of any such set, and the weak one is the best sequence
of the least favourable set. docs/proofs.md proves the brackets.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fidelity_gym._core.checks import Floats, read_only
from fidelity_gym._core.loop import value
from fidelity_gym.problem import Problem
from fidelity_gym.regret._comparators import (
    best_allocation,
    best_sequence,
    best_single_arm,
    column_means,
)
from fidelity_gym.regret._totals import checked_levels


class Bracket(NamedTuple):
    """Proven bounds on a value. They are equal where the value is known exactly."""

    low: float
    high: float


def weak_bracket(problem: Problem, table: Any) -> Bracket:
    """Bounds on the comparator of weak regret."""
    return _in_own_units(_weak_bracket, problem, table)


def strong_bracket(problem: Problem, table: Any) -> Bracket:
    """Bounds on the comparator of strong regret."""
    return _in_own_units(_strong_bracket, problem, table)


def _in_own_units(bracket: Callable[..., Bracket], problem: Problem, table: Any) -> Bracket:
    """The proofs are for the paper's units, with means anywhere in [0, 1]."""
    table, units = _checked_table(problem, table), problem.units
    ends = bracket(problem.normalised(), read_only(units.base(table)))
    return Bracket(*(units.own_total(end, problem.horizon) for end in ends))


def _weak_bracket(problem: Problem, table: Floats) -> Bracket:
    exact = _common_value(problem, table)
    if exact is None and problem.n_arms == 2 and _is_strictly_decreasing_loyalty(problem):
        exact = _best_worst_order(problem, table)
    if exact is not None:
        return Bracket(exact, exact)
    high = _upper_bound(problem, table) if problem.rules.order_matters else _mean(problem, table)
    return Bracket(min(_lower_bound(problem, table), high), high)


def _strong_bracket(problem: Problem, table: Floats) -> Bracket:
    exact = _common_value(problem, table)
    if exact is None and _is_strictly_decreasing_loyalty(problem):
        exact = _hindsight(problem, table)
    if exact is not None:
        return Bracket(exact, exact)
    low = _lower_bound(problem, table) if problem.rules.order_matters else _mean(problem, table)
    return Bracket(low, max(_upper_bound(problem, table), low))


def _mean(problem: Problem, table: Floats) -> float:
    """Where order doesn't matter, it lies between weak and strong (the paper's Proposition 1)."""
    return best_allocation(problem, table).value


def _checked_table(problem: Problem, table: Any) -> Floats:
    if np.ndim(table) != 2:
        raise ValueError(f"weak and strong regret need a T×K table; got shape {np.shape(table)}")
    return checked_levels(problem, table, None)


def _common_value(problem: Problem, table: Floats) -> float | None:
    """The value of both comparators, where there is only one minimal sufficient set."""
    has_whole_periods = (
        _has_papers_coupons(problem) and problem.horizon % problem.common_period == 0
    )
    if problem.has_one_best_arm or has_whole_periods:
        return best_single_arm(problem, table).value
    return None


def _counts_all_plays(problem: Problem) -> bool:
    """Whether n is the number of the arm's plays so far, as under loyalty points."""
    return problem.rules.counts_plays and not problem.rules.order_matters


def _has_papers_coupons(problem: Problem) -> bool:
    """Whether each coupon takes a whole period of its arm's plays, and staying gets them all."""
    counts_streaks = problem.rules.counts_plays and problem.rules.breaks_streaks
    return problem.is_all("coupon") and (counts_streaks or _counts_all_plays(problem))


def _is_strictly_decreasing_loyalty(problem: Problem) -> bool:
    return _counts_all_plays(problem) and bool(np.all(np.diff(problem.fidelity) < 0))


def _best_worst_order(problem: Problem, table: Floats) -> float:
    """The weak comparator for two arms, if each vector of counts is optimal for some means.

    The worst order of n plays of arm 0 puts them in the n rounds where it gains least over arm 1.
    """
    advantage = table[:, 0] - table[:, 1]
    order = np.argsort(advantage)
    base = np.append(0, np.cumsum(advantage[order]))
    arms = np.ones(problem.horizon, np.int64)
    arms[order[: np.argmax(base + problem.cumulative[0] + problem.cumulative[1, ::-1])]] = 0
    return value(problem, table, arms)


def _hindsight(problem: Problem, table: Floats) -> float | None:
    """The value of the best sequence, or None if it costs too much."""
    too_costly = problem.rules.why_too_costly(problem, problem.horizon, True)
    return None if too_costly else best_sequence(problem, table).value


def _rounds_off_main_arm(problem: Problem) -> float:
    """The most rounds that an optimal sequence spends off its main arm."""
    if not _has_papers_coupons(problem):
        return math.inf
    longest = int(problem.thresholds.plays.max())
    return longest * (longest - 1)


def _lower_bound(problem: Problem, table: Floats) -> float:
    """Every sufficient set holds a sequence that earns at least this."""
    is_best = np.arange(problem.n_arms) == best_single_arm(problem, table).arms[0]
    corner = is_best * problem.reward_range[1]
    return max(
        best_sequence(problem, means).value + float((table - means).min(axis=1).sum())
        for means in (column_means(table), corner)
    )


def _upper_bound(problem: Problem, table: Floats) -> float:
    """No sequence of a minimal sufficient set earns more than this."""
    any_sequence = _hindsight(problem, table)
    if any_sequence is None:
        means = column_means(table)
        any_sequence = best_sequence(problem, means).value + (table - means).max(axis=1).sum()
    near_single = best_single_arm(problem, table).value + 2 * _rounds_off_main_arm(problem)
    return float(min(any_sequence, near_single))
