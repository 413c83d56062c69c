"""The bonuses that lie ahead of a player, for any model, found by playing on in a history."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fidelity_gym._core.checks import Floats, Ints
from fidelity_gym._core.history import History, bonus_of, copied, copy_history
from fidelity_gym._jit import history_at, kernel

if TYPE_CHECKING:
    from fidelity_gym.problem import Problem

REACH = 1000
"""The most rounds that are worth looking ahead in every round."""


class Outlook:
    """Follows a batch of episodes from their counts, and looks `spans` rounds ahead in each."""

    def __init__(self, spans: Sequence[int]) -> None:
        self._spans = np.array(spans, np.int64)
        self._problems: Sequence[Problem] = ()

    def __call__(self, problems: Sequence["Problem"], counts: Ints) -> tuple[Floats, Floats]:
        """Two arrays by episode, arm and span. Spans are cut at the horizon.

        The first has the arm's bonus a round if it is stayed on for the span. The second has its
        next bonus after the span is spent on another arm.
        """
        if not self._problems:
            self._set_up(problems[0], len(problems))
        is_new: Any = (counts < self._counts).any(axis=1)
        if problems is not self._problems:
            is_new |= [a is not b for a, b in zip(problems, self._problems, strict=True)]
        for i in np.flatnonzero(is_new).tolist():
            self._tables[i], self._counts[i] = problems[i].bonus_table, 0
            for field, part in zip(self._fields, problems[i]._first, strict=True):
                field[i] = part
        self._problems, plays = problems, counts - self._counts
        if np.count_nonzero(plays, axis=1).max() > 1 and problems[0].order_matters:
            raise ValueError(
                "the bonuses ahead need to see every change of arm, and some rounds were skipped"
            )
        self._counts += plays
        left = problems[0].horizon - counts.sum(axis=1)
        staying, resting = np.zeros((2, *counts.shape, len(self._spans)))
        scratch = copied(problems[0]._first)
        _catch_up(scratch, self._fields, plays)
        _look_ahead(self._tables, scratch, self._fields, left, self._spans, staying, resting)
        return staying, resting

    def _set_up(self, example: "Problem", size: int) -> None:
        self._problems = (None,) * size  # type: ignore[assignment]
        self._counts = np.zeros((size, example.n_arms), np.int64)
        self._tables = np.zeros((size, *example.bonus_table.shape))
        # Each field of the episodes' histories, with the episodes along a new first axis.
        self._fields = tuple(np.repeat(np.asarray(part)[None], size, 0) for part in example._first)


@kernel
def _catch_up(like: History, fields: Any, plays: Ints) -> None:
    for i in range(len(plays)):
        for arm in range(plays.shape[1]):
            for _ in range(plays[i, arm]):
                history_at(like, fields, i).advance(arm)


@kernel
def _look_ahead(
    tables: Floats,
    saved: History,
    fields: Any,
    left: Ints,
    spans: Ints,
    staying: Floats,
    resting: Floats,
) -> None:
    n_arms = staying.shape[1]
    for i in range(len(left)):
        table, history = tables[i], history_at(saved, fields, i)
        copy_history(history, saved)
        for arm in range(n_arms if left[i] else 0):
            other, rounds, total = (arm + 1) % n_arms, 0, 0.0
            rested = bonus_of(table, history, other)
            for k in range(len(spans)):
                while rounds < min(spans[k], left[i]):
                    total += bonus_of(table, history, arm)
                    history.advance(arm)
                    rounds += 1
                if rounds < left[i]:
                    rested = bonus_of(table, history, other)
                staying[i, arm, k], resting[i, other, k] = total / rounds, rested
            copy_history(saved, history)
