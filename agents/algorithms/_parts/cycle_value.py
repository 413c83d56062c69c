"""What repeating a cycle of arms earns, found by simulating the model's own rule.

The simulation stops once the history repeats, and the rest is extrapolated. A last, partial cycle
then counts in proportion to its length, so that luck at the horizon doesn't mislead a search. If
the history never repeats, the simulation runs to the end, which is slow but exact.
"""

from typing import Any, NamedTuple

import numpy as np

from agents.compiled import Floats, Ints, compiled, copy_history, kernel
from fidelity_gym import Problem

_PATIENCE = 256
"""If a model names no memory span, and its counts repeat but its `memory` doesn't, it is simulated
for this many rounds. After that the memory is taken to hold only a clock or a buffer's position."""

_OVERHEAD = 40
"""The cost of proposing a cycle and starting a simulation, in simulated plays."""


class Simulator(NamedTuple):
    memory_span: int  # 0 if the model names none
    now: Any  # two histories to work in
    before: Any


def simulator(problem: Problem) -> Simulator:
    return Simulator(problem.memory_span or 0, problem.history(), problem.history())


@compiled
def cycle_value(
    simulator: Simulator, history: Any, means: Floats, bonuses: Floats, rounds: int, cycle: Ints
) -> tuple[float, int]:
    """The total of repeating `cycle` for `rounds` rounds after `history`, and what that cost."""
    span, now, before = simulator
    last, size = bonuses.shape[1] - 1, len(history.plays) + len(history.memory)
    copy_history(history, now)
    # Play until the present history is forgotten, if the model says when that is. Then play
    # stretches of whole cycles, until one leaves the history as it found it.
    stretch, position = span or len(cycle), 0
    total, played, cost, last_average = 0.0, 0, _OVERHEAD, -np.inf
    while played < rounds:
        copy_history(now, before)
        stretch = min(stretch, rounds - played)
        earned = 0.0
        for _ in range(stretch):
            arm = cycle[position]
            earned += means[arm] + bonuses[arm, min(now.plays[arm], last)]
            now.advance(arm)
            position = position + 1 if position + 1 < len(cycle) else 0
        cost += stretch + size // 8
        if span:
            is_steady = played > 0
        else:
            earns_the_same = abs(earned / stretch - last_average) < 1e-12
            is_steady = _counts_repeat(now.plays, before.plays, last, earns_the_same) and (
                played >= _PATIENCE or is_same(now.memory, before.memory)
            )
        if is_steady:
            return total + earned * (rounds - played) / stretch, cost
        total, played, last_average = total + earned, played + stretch, earned / stretch
        if span:
            stretch = len(cycle)
        elif played > 2 * stretch:
            stretch *= 2
    return total, cost


@kernel
def _counts_repeat(now: Ints, before: Ints, last: int, may_grow: bool) -> bool:
    """Whether every count is as before or, if it `may_grow`, is growing past the last column."""
    for arm in range(len(now)):
        if now[arm] != before[arm] and not (may_grow and now[arm] > before[arm] >= last):
            return False
    return True


@kernel
def is_same(some: Ints, others: Ints) -> bool:
    i = 0
    while i < min(len(some), len(others)) and some[i] == others[i]:
        i += 1
    return i == len(some) == len(others)
