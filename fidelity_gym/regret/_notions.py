"""The notions of regret by name: where each applies, and a comparator's total less a player's."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from fidelity_gym._checks import Floats, Ints, brief, one_of
from fidelity_gym._problem import Problem
from fidelity_gym.regret._comparators import (
    best_allocation,
    best_periodic,
    best_sequence,
    best_single_arm,
    why_too_costly,
)
from fidelity_gym.regret._covering import Bracket, strong_bracket, weak_bracket
from fidelity_gym.regret._totals import checked_levels, checked_sequence, running_values

EXACT: dict[str, Callable[..., Any]] = {
    "pseudo": best_sequence,
    "single_arm": best_single_arm,
    "mean": best_allocation,
    "periodic": best_periodic,
    "hindsight": best_sequence,
}
_BRACKETED = {"weak": weak_bracket, "strong": strong_bracket}
_NOTIONS = (*EXACT, *_BRACKETED)

Regrets = dict[str, float | Bracket]


def headline_notion(problem: Problem, adversarial: bool) -> str:
    """The notion that the paper's theorem for this setting is about."""
    if not adversarial:
        return "pseudo"
    if not problem.subscription:
        return "mean"
    return "periodic" if problem.family == "decreasing" else "single_arm"


def available_notions(problem: Problem, adversarial: bool) -> tuple[str, ...]:
    """The notions that apply to this setting and are within the limits on cost."""
    return tuple(name for name in _NOTIONS if not _why_not(name, problem, adversarial))


def regrets(
    problem: Problem, base: Any, arms: Any, notions: Iterable[str] | None = None
) -> Regrets:
    """The regret of playing `arms` for all T rounds, under each of `notions`.

    The default is every available notion. `weak` and `strong` are pairs (low, high).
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
    """
    arms, given = checked_sequence(problem, arms), rounds
    rounds = np.array(rounds, ndmin=1)
    is_rising = rounds.dtype.kind in "iu" and rounds.ndim == 1 and np.all(rounds[1:] > rounds[:-1])
    if not (is_rising and rounds.size and rounds[0] >= 1 and rounds[-1] <= len(arms)):
        raise ValueError(
            f"rounds must be integers that rise within 1 … {len(arms)}: {brief(given)}"
        )
    rounds, levels = rounds.astype(np.int64), checked_levels(problem, base, len(arms))
    notion = checked_exact_notion(problem, np.ndim(base) == 2, notion)
    best = comparator_curve(problem, base, notion, rounds)
    return difference(best, running_values(problem, levels, arms, rounds))


def checked_notions(
    problem: Problem, adversarial: bool, notions: Iterable[str] | None
) -> tuple[str, ...]:
    if notions is None:
        # With nothing available, ask for the headline notion so that the error says why.
        notions = available_notions(problem, adversarial) or headline_notion(problem, adversarial)
    names = (notions,) if isinstance(notions, str) else tuple(notions)
    for name in names:
        if reason := _why_not(one_of("notion", name, _NOTIONS), problem, adversarial):
            raise ValueError(f"{name} regret is not available: {reason}")
    return names


def checked_exact_notion(problem: Problem, adversarial: bool, notion: str | None) -> str:
    if notion in _BRACKETED:
        exact = ", ".join(n for n in available_notions(problem, adversarial) if n in EXACT)
        raise ValueError(f"{notion} regret is a bracket; a curve needs one of {exact}")
    return checked_notions(problem, adversarial, notion or headline_notion(problem, adversarial))[0]


def comparator_totals(problem: Problem, base: Any, notions: Iterable[str]) -> Regrets:
    return {
        name: EXACT[name](problem, base).value if name in EXACT else _BRACKETED[name](problem, base)
        for name in notions
    }


def comparator_curve(problem: Problem, base: Any, notion: str, rounds: Ints) -> Floats:
    # An allocation has the same value as the best sequence, and needs no sequence built.
    best = best_allocation if notion == "pseudo" and not problem.subscription else EXACT[notion]
    return np.array([best(problem, base, t).value for t in rounds.tolist()])


def shortfalls(problem: Problem, levels: Floats, arms: Ints, totals: Regrets) -> Regrets:
    earned = running_values(problem, levels, arms, np.array([len(arms)]))
    gaps = {name: difference(np.array(total), earned).tolist() for name, total in totals.items()}
    return {name: Bracket(*gap) if name in _BRACKETED else gap[0] for name, gap in gaps.items()}


def difference(best: Floats, earned: Floats) -> Floats:
    """best − earned, with what is only rounding shown as 0."""
    gap = best - earned
    return np.where(np.abs(gap) <= 1e-14 * best, 0.0, gap)


def _why_not(notion: str, problem: Problem, adversarial: bool) -> str | None:
    if (notion == "pseudo") == adversarial:
        needs = "stochastic" if adversarial else "adversarial"
        return f"it needs {needs} base rewards; use {headline_notion(problem, adversarial)}"
    if notion == ("mean" if problem.subscription else "periodic"):
        return f"it isn't defined for the {problem.model} model; use single_arm or hindsight"
    if notion in ("single_arm", "periodic"):
        return None
    return why_too_costly(problem, problem.horizon, notion == "hindsight")
