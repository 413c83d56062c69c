"""Tests of what a user's model claims about itself. A false claim would give a wrong optimum.

Each test plays a sequence, and returns for each of its rounds whether the claim fails there.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from fidelity_gym._core.checks import Ints, short_repr
from fidelity_gym._core.history import states_along

if TYPE_CHECKING:
    from fidelity_gym.problem import Problem


def check_claims(problem: "Problem", sequences: list[Ints]) -> None:
    """Raise ValueError if a claim fails on one of these sequences."""
    model = problem.rules
    of_plays = {
        "breaks_streaks": (model.breaks_streaks, _is_not_the_streak),
        "counts_plays": (model.counts_plays, _is_not_a_count),
        "caps_plays": (model.caps_plays, _changes_if_capped),
    }
    claims: dict[str, tuple[bool, Callable[[Problem, Ints], Any]]] = of_plays | {
        "order_matters = False": (not problem.order_matters, _depends_on_order),
        "memory_span": (problem.memory_span is not None, _remembers),
    }
    for claim, (is_made, fails) in claims.items():
        if is_made and claim in of_plays and not problem.has_table:
            raise ValueError(f"{claim} is about `plays`, and {model.name} has a formula; remove it")
        for arms in sequences if is_made else ():
            if len(rounds := np.flatnonzero(fails(problem, arms))):
                raise ValueError(
                    f"the {model.name} model claims {claim}, which is false in round "
                    f"{rounds[0] + 1} of the arms {short_repr(arms[: rounds[0] + 1].tolist())}; "
                    "remove the claim, or correct advance. help(Model) defines it"
                )


def streak_lengths(arms: Ints) -> Ints:
    """The length of the streak that each play continues, that play included."""
    rounds = np.arange(len(arms))
    return rounds + 1 - np.maximum.accumulate(rounds * (np.diff(arms, prepend=-1) != 0))


def _paid(problem: "Problem", arms: Ints) -> Any:
    """What decides each play's bonus: its n, as far as f can tell; or a formula's value."""
    rows, bonuses = states_along(problem.bonus_table, problem._first, arms)
    if not problem.has_table:
        return bonuses
    return np.minimum(rows[np.arange(len(arms)), arms] + 1, problem.max_count)


def _differ(first: Any, second: Any) -> Any:
    return ~np.isclose(first, second, rtol=1e-12, atol=0)


def _depends_on_order(problem: "Problem", arms: Ints) -> Any:
    in_order = np.sort(arms)
    given, regrouped = _paid(problem, arms), _paid(problem, in_order)
    rounds = np.lexsort((given, arms))
    fails = np.empty(len(arms), bool)
    fails[rounds] = _differ(given[rounds], regrouped[np.lexsort((regrouped, in_order))])
    return fails


def _is_not_the_streak(problem: "Problem", arms: Ints) -> Any:
    return _paid(problem, arms) != np.minimum(streak_lengths(arms), problem.max_count)


def _is_not_a_count(problem: "Problem", arms: Ints) -> Any:
    order, plays = np.argsort(arms, kind="stable"), np.empty_like(arms)
    plays[order] = streak_lengths(arms[order])
    counts, has_stayed = _paid(problem, arms), plays == np.arange(1, len(arms) + 1)
    return np.where(has_stayed, counts != np.minimum(plays, problem.max_count), counts > plays)


def _changes_if_capped(problem: "Problem", arms: Ints) -> Any:
    table, first, n_arms = problem.bonus_table, problem._first, problem.n_arms
    exact, fails = states_along(table, first, arms)[0][1:], np.zeros(len(arms), bool)
    # Planners give each arm a cap of its own.
    for first_caps in ((1, 1, 1), (3, 3, 3), (0, 2, 5), (5, 0, 2), (len(arms) // 8, 20, 60)):
        caps, expected = np.resize(first_caps, n_arms), exact.copy()
        expected[:, :n_arms] = np.minimum(exact[:, :n_arms], caps)
        fails |= (states_along(table, first, arms, caps)[0][1:] != expected).any(axis=1)
    return fails


def _remembers(problem: "Problem", arms: Ints) -> Any:
    span, paid, fails = problem.memory_span or 0, _paid(problem, arms), np.zeros(len(arms), bool)
    for older in (1, len(arms) // 8, len(arms) // 2, max(len(arms) - 2 * span - 8, 0)):
        other_past = np.append((arms[:older] + 1) % problem.n_arms, arms[older:])
        fails[older + span :] |= _differ(paid, _paid(problem, other_past))[older + span :]
    return fails
