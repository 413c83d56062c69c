"""The bonuses that lie ahead of a player, for any model, found by playing on in a history."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from fidelity_gym._core.checks import Floats, Ints
from fidelity_gym._jit import kernel, unsigned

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
        is_new = (counts < self._counts).any(axis=1)
        if problems is not self._problems:
            is_new |= [a is not b for a, b in zip(problems, self._problems, strict=True)]
        for i in np.flatnonzero(is_new).tolist():
            self._tables[i], self._counts[i] = problems[i].fidelity, 0
            self._plays[i], self._memory[i] = problems[i].history()
        self._problems, plays = problems, counts - self._counts
        if np.count_nonzero(plays, axis=1).max() > 1 and problems[0].order_matters:
            raise ValueError(
                "the bonuses ahead need to see every change of arm, and some rounds were skipped"
            )
        self._counts += plays
        left = problems[0].horizon - counts.sum(axis=1)
        staying, resting = np.zeros((2, *counts.shape, len(self._spans)))
        _look_ahead(
            self._tables,
            self._plays,
            self._memory,
            problems[0].history(),
            plays,
            left,
            self._spans,
            staying,
            resting,
        )
        return staying, resting

    def _set_up(self, example: "Problem", size: int) -> None:
        self._problems = (None,) * size
        self._counts = np.zeros((size, example.n_arms), np.int64)
        self._tables = np.zeros((size, *example.fidelity.shape))
        self._plays, self._memory = (np.tile(part, (size, 1)) for part in example.history())


@kernel
def _load(history, plays, memory):
    for j in range(len(plays)):
        history.plays[j] = plays[j]
    for j in range(len(memory)):
        history.memory[j] = memory[j]


@kernel
def _look_ahead(tables, all_plays, memory, scratch, plays, left, spans, staying, resting):
    n_arms = plays.shape[1]
    for i in range(len(plays)):
        table = tables[i]
        _load(scratch, all_plays[i], memory[i])
        for arm in range(n_arms):
            for _ in range(plays[i, arm]):
                scratch.advance(arm)
        for j in range(n_arms):
            all_plays[i, j] = scratch.plays[j]
        for j in range(memory.shape[1]):
            memory[i, j] = scratch.memory[j]
        for arm in range(n_arms if left[i] else 0):
            _load(scratch, all_plays[i], memory[i])
            other, rounds, total = (arm + 1) % n_arms, 0, 0.0
            rested = table[other, scratch.plays[other]]
            for k in range(len(spans)):
                while rounds < min(spans[k], left[i]):
                    total += table[arm, unsigned(scratch.plays[arm])]
                    scratch.advance(arm)
                    rounds += 1
                if rounds < left[i]:
                    rested = table[other, scratch.plays[other]]
                staying[i, arm, k], resting[i, other, k] = total / rounds, rested
