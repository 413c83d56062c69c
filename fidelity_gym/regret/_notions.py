"""The notions of regret by name: where each applies, and its value."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from fidelity_gym._core.checks import Floats, Ints, one_of, short_repr
from fidelity_gym._core.loop import running_values
from fidelity_gym._core.sums import regret_gap
from fidelity_gym.models.model import Model, check_value, checked_plan
from fidelity_gym.problem import Problem
from fidelity_gym.regret._best_found import best_found, searched
from fidelity_gym.regret._comparators import (
    Allocation,
    Plan,
    best_allocation,
    best_periodic,
    best_sequence,
    best_single_arm,
    column_means,
)
from fidelity_gym.regret._covering import Bracket, strong_bracket, weak_bracket
from fidelity_gym.regret._totals import checked_levels, checked_sequence

_ONE_VALUE: dict[str, Callable[..., Any]] = {
    "pseudo": best_sequence,
    "single_arm": best_single_arm,
    "mean": best_allocation,
    "periodic": best_periodic,
    "hindsight": best_sequence,
    "best_found": best_found,
}
_BRACKETED = {"weak": weak_bracket, "strong": strong_bracket}
NOTIONS = (*_ONE_VALUE, *_BRACKETED)
"""The names of all notions of regret."""

Regrets = dict[str, float | Bracket]


def headline_notion(problem: Problem, adversarial: bool) -> str:
    """The notion to report in this setting: that of the paper's theorem, where it has one."""
    return problem.rules.adversarial_notion(problem) if adversarial else "pseudo"


def available_notions(problem: Problem, adversarial: bool) -> tuple[str, ...]:
    """The notions that apply to this setting and are within the limits on cost.

    `best_found` always applies, but may be only a lower bound, so it must be asked for by name.
    """
    names = (name for name in NOTIONS if name != "best_found")
    return tuple(name for name in names if not _why_not(name, problem, adversarial))


def regrets(
    problem: Problem, base: Any, arms: Any, notions: Iterable[str] | None = None
) -> Regrets:
    """The regret of playing `arms` for all T rounds, under each of `notions`.

    The default is every available notion. `weak` and `strong` are pairs (low, high).

    Examples:
        >>> problem = Problem("loyalty", [[0.5, 0]] * 2)
        >>> regrets(problem, [0.75, 0.5], arms=[0, 0])
        {'pseudo': 0.25}
        >>> regrets(problem, [[1, 0], [0, 1]], arms=[0, 0], notions=["mean", "hindsight"])
        {'mean': 0.5, 'hindsight': 1.5}
    """
    arms = checked_sequence(problem, arms)
    if len(arms) != problem.horizon:
        raise ValueError(f"arms has {len(arms)} rounds, not {problem.horizon}; see regret_curve")
    levels = checked_levels(problem, base, None)
    notions = checked_notions(problem, np.ndim(base) == 2, notions)
    return shortfalls(problem, levels, arms, comparator_totals(problem, base, notions))


def regret_curve(
    problem: Problem, base: Any, arms: Any, rounds: Any, notion: str | None = None
) -> Floats:
    """For each t in the rising `rounds`, the regret on the first t rounds alone.

    `notion` defaults to the headline one.

    Examples:
        >>> problem = Problem("loyalty", [[0.5, 0, 0]] * 2)
        >>> regret_curve(problem, [0.75, 0.5], arms=[0, 0, 1], rounds=[1, 2, 3]).tolist()
        [0.0, 0.25, 0.0]
    """
    arms = checked_sequence(problem, arms)
    rounds = _checked_rounds(rounds, len(arms))
    earned = running_values(problem, checked_levels(problem, base, len(arms)), arms, rounds)
    notion = exact_notion(problem, np.ndim(base) == 2, notion)
    return regret_gap(comparator_curve(problem, base, rounds, notion), earned, notion)


def comparator(
    problem: Problem, base: Any, notion: str | None = None, horizon: int | None = None
) -> Plan | Allocation:
    """The comparator of a `notion` that is no bracket, by default the headline one."""
    return _ONE_VALUE[exact_notion(problem, np.ndim(base) == 2, notion)](problem, base, horizon)


def comparator_curve(problem: Problem, base: Any, rounds: Any, notion: str | None = None) -> Floats:
    """For each t in the rising `rounds`, the comparator's total on the first t rounds alone."""
    rounds = _checked_rounds(rounds, problem.horizon)
    levels, is_table = checked_levels(problem, base, rounds[-1]), np.ndim(base) == 2
    notion = exact_notion(problem, is_table, notion)
    if notion == "best_found" and problem.rules.why_too_costly(problem, problem.horizon, is_table):
        # One search of the whole episode, so that no value depends on which rounds are asked for.
        horizon = len(base) if is_table else problem.horizon
        return searched(problem, checked_levels(problem, base, horizon), horizon)[1][rounds - 1]
    if notion in ("pseudo", "hindsight", "best_found"):
        return _best_values(problem, levels, rounds)
    if notion == "mean":
        return np.concatenate(
            [_best_values(problem, column_means(levels[:t])[None], np.array([t])) for t in rounds]
        )
    return np.array([_ONE_VALUE[notion](problem, levels, t).value for t in rounds.tolist()])


def _best_values(problem: Problem, levels: Floats, rounds: Ints) -> Floats:
    rules, last = problem.rules, int(rounds[-1])
    values = np.asarray(rules.best_values(problem, levels, rounds), float)
    if not rules.is_built_in and type(rules).best_values is not Model.best_values:
        check_value(problem, levels, checked_plan(problem, levels, last), values[-1])
    return values


def _checked_rounds(given: Any, last: int) -> Ints:
    rounds = np.array(given, ndmin=1)
    is_rising = rounds.dtype.kind in "iu" and rounds.ndim == 1 and np.all(rounds[1:] > rounds[:-1])
    if not (is_rising and rounds.size and rounds[0] >= 1 and rounds[-1] <= last):
        raise ValueError(
            f"rounds must be integers that rise within 1 … {last}: {short_repr(given)}"
        )
    return rounds.astype(np.int64)


def checked_notions(
    problem: Problem, adversarial: bool, notions: Iterable[str] | None
) -> tuple[str, ...]:
    """`notions`, which must all be available; by default, all that are."""
    if notions is None:
        # With nothing available, ask for the headline notion so that the error says why.
        notions = available_notions(problem, adversarial) or headline_notion(problem, adversarial)
    names = (notions,) if isinstance(notions, str) else tuple(notions)
    for name in names:
        if reason := _why_not(one_of("notion", name, NOTIONS), problem, adversarial):
            raise ValueError(f"{name} regret is not available: {reason}")
    return names


def exact_notion(problem: Problem, adversarial: bool, notion: str | None = None) -> str:
    """`notion`, or the headline one. Raises ValueError unless it has a single value here."""
    if notion in _BRACKETED:
        exact = ", ".join(n for n in available_notions(problem, adversarial) if n in _ONE_VALUE)
        raise ValueError(f"{notion} regret is a bracket; a curve needs one of {exact}")
    return checked_notions(problem, adversarial, notion or headline_notion(problem, adversarial))[0]


def comparator_totals(problem: Problem, base: Any, notions: Iterable[str]) -> Regrets:
    """Each comparator's total. It is the end of its curve, so that the two agree exactly."""
    return {
        name: _BRACKETED[name](problem, base)
        if name in _BRACKETED
        else comparator_curve(problem, base, problem.horizon, name).item()
        for name in notions
    }


def shortfalls(problem: Problem, levels: Floats, arms: Ints, totals: Regrets) -> Regrets:
    """Each of the comparators' `totals`, less what `arms` earn."""
    earned = running_values(problem, levels, arms, np.array([len(arms)]))
    gaps = {
        name: regret_gap(np.array(total), earned, name).tolist() for name, total in totals.items()
    }
    return {name: Bracket(*gap) if name in _BRACKETED else gap[0] for name, gap in gaps.items()}


def _why_not(notion: str, problem: Problem, adversarial: bool) -> str | None:
    """Why the notion is not available, or None if it is."""
    if notion == "best_found":
        return None
    if (notion == "pseudo") == adversarial:
        needs = "stochastic" if adversarial else "adversarial"
        return f"it needs {needs} base rewards; use {headline_notion(problem, adversarial)}"
    if notion in ("mean", "periodic") and notion != problem.rules.notion:
        return f"it isn't defined for the {problem.model} model; use single_arm or hindsight"
    if notion in ("single_arm", "periodic"):
        return None
    return problem.rules.why_too_costly(problem, problem.horizon, notion == "hindsight")
