"""What repeating a cycle of arms earns, found by simulating the model's own rule.

The simulation stops once the history repeats, and the rest is extrapolated. A last, partial cycle
then counts in proportion to its length, so that luck at the horizon doesn't mislead a search. If
the history never repeats, the simulation runs to the end, which is slow but exact.
"""

from typing import Any, NamedTuple

from agents.compiled import Floats, Ints, compiled, copy_history, kernel
from fidelity_gym import Problem

_PATIENCE = 256
"""If a model names no memory span, and its counts repeat but its `memory` doesn't, it is simulated
for at least so many rounds."""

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
    total, played, cost = 0.0, 0, _OVERHEAD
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
        is_steady = played > 0 if span else _has_settled(now, before, last, played >= _PATIENCE)
        if is_steady:
            return total + earned * (rounds - played) / stretch, cost
        total, played = total + earned, played + stretch
        if span:
            stretch = len(cycle)
        elif played > 2 * stretch:
            stretch *= 2
    return total, cost


@kernel
def _has_settled(now: Any, before: Any, last: int, ignores_memory: bool) -> bool:
    """Whether the next stretch will earn what the last one did.

    Counts may keep growing past the table's last column. A `memory` may hold a position in a
    buffer, which needn't repeat once the start of the simulation has been forgotten.
    """
    for arm in range(len(now.plays)):
        if now.plays[arm] != before.plays[arm] and not now.plays[arm] > before.plays[arm] >= last:
            return False
    if not ignores_memory:
        for i in range(len(now.memory)):
            if now.memory[i] != before.memory[i]:
                return False
    return True
