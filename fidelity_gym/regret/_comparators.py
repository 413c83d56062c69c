"""The comparators that have one exact value."""

from typing import Any, NamedTuple

import numpy as np

from fidelity_gym._core.checks import Floats, Ints, checked_arms, read_only
from fidelity_gym._core.history import play_round
from fidelity_gym._core.loop import running_values, value
from fidelity_gym._core.planners.periodic import best_triple
from fidelity_gym._core.sums import column_sums
from fidelity_gym.models.model import check_value, checked_plan, checked_plays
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


def best_sequence(
    problem: Problem, base: Any, horizon: int | None = None, *, after: Any = ()
) -> Plan:
    """The best of all K^T sequences: the comparator of `pseudo` on means, `hindsight` on a table.

    Args:
        problem: as in `env.unwrapped.problem`.
        base: K means, or a T×K table.
        horizon: plan only up to this round.
        after: the arms of the first rounds, if some have been played. The plan and its value are
            then those of the remaining rounds alone.

    Raises:
        ValueError: at once, if the exact answer would cost too much.

    Examples:
        >>> problem = Problem("delay", [[0, 0.5]] * 2, window=2, horizon=5)
        >>> best_sequence(problem, [0.5, 0.25])
        Plan(value=4.0, arms=array([0, 1, 0, 1, 0]))
        >>> best_sequence(problem, [0.5, 0.25], after=[0, 0, 0])
        Plan(value=1.75, arms=array([1, 0]))
    """
    levels, horizon = checked_levels(problem, base, horizon), checked_horizon(problem, horizon)
    if np.size(after):
        return _best_continuation(problem, levels, horizon, after)
    check_affordable(problem, horizon, len(levels) > 1)
    arms = checked_plan(problem, levels, horizon)
    return Plan(value(problem, levels, arms), arms)


def _best_continuation(problem: Problem, levels: Floats, horizon: int, after: Any) -> Plan:
    played = np.size(after)
    if played > horizon:
        raise ValueError(f"after has {played} plays, more than the horizon of {horizon}")
    try:
        after = checked_arms(after, problem.n_arms, (played,))
    except ValueError as error:
        raise ValueError(f"after must list the arms played so far: each {error}") from None
    if played == horizon:
        return Plan(0.0, np.zeros(0, np.int64))
    history = problem.history()
    for arm in after.tolist():
        play_round(problem.bonus_table, history, arm)  # compiled, to round as the plan will
    left = levels[played:] if len(levels) > 1 else levels
    arms = problem.rules.best_arms_after(problem, left, horizon - played, history, played)
    arms = checked_plays(problem, "best_arms_after", arms, horizon - played)
    whole_episode, rounds = np.append(after, arms), np.array([played, horizon])
    before, in_all = running_values(problem, levels, whole_episode, rounds).tolist()
    return Plan(in_all - before, arms)


def best_allocation(problem: Problem, base: Any, horizon: int | None = None) -> Allocation:
    """The comparator of `mean`: the best sequence against a table's column means, as counts.

    Under loyalty any order of those plays earns the value; in other models `best_sequence` gives
    the order. Subscriptions have no such comparator.
    """
    levels, horizon = checked_levels(problem, base, horizon), checked_horizon(problem, horizon)
    if problem.rules.notion != "mean":
        raise ValueError(f"a {problem.model}'s reward depends on order; use best_sequence")
    total, arms = best_sequence(problem, column_means(levels), horizon)
    return Allocation(total, np.bincount(arms, minlength=problem.n_arms))


def best_single_arm(problem: Problem, base: Any, horizon: int | None = None) -> Plan:
    """The comparator of `single_arm`: one arm throughout.

    Examples:
        >>> problem = Problem("delay", [[0, 0.25, 0.5]] * 2, window=3, horizon=4)
        >>> best_single_arm(problem, [0.5, 0.25])  # an arm that never rests earns no bonus
        Plan(value=2.0, arms=array([0, 0, 0, 0]))
    """
    levels, horizon = checked_levels(problem, base, horizon), checked_horizon(problem, horizon)
    values = horizon * column_means(levels) + problem.stay_cumulative[:, horizon]
    plan = Plan(float(values.max()), np.full(horizon, values.argmax()))
    if not problem.rules.is_built_in:
        check_value(problem, levels, plan.arms, plan.value)
    return plan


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
    """Rounding never takes one outside the range of the table."""
    return read_only((column_sums(levels) / len(levels)).clip(levels.min(), levels.max()))


def check_affordable(problem: Problem, horizon: int, is_table: bool) -> None:
    if reason := problem.rules.why_too_costly(problem, horizon, is_table):
        raise ValueError(f"{reason}, or another notion of regret" if is_table else reason)
