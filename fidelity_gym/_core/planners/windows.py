"""The best sequence in the window model: a dynamic program over the last m − 1 arms.

A state is those arms as a number in base K, newest last, and a move is a state with one more digit.
Values are kept relative to the best state's, so that they stay small and lose no digits. On means
they soon repeat, and from then on the answer repeats too.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fidelity_gym._core.checks import Floats, Ints
from fidelity_gym._core.episode import level
from fidelity_gym._core.kernels import compiled, kernel, unsigned
from fidelity_gym._core.planners.inputs import checks_inputs
from fidelity_gym._core.planners.reachable import copy_values, is_near

_KEPT_CHOICES = 2**26
"""How many best moves to keep at a time. Earlier ones are worked out again on the way back."""


class Bonuses(NamedTuple):
    fidelity: Floats
    window: int


class WindowPlanner(NamedTuple):
    """The planner of a window. It uses only the `useful` arms whose first plays pay the most."""

    fidelity: Floats
    window: int
    useful: int

    @property
    def size(self) -> tuple[int, ...]:
        return self.fidelity.shape

    def fewest_rounds(self, history: Any) -> int | None:
        ring = history.memory[1:]
        fits = len(ring) == self.window and 0 <= ring.min() <= ring.max() <= len(self.fidelity)
        return int(history.plays.sum()) if fits else None

    @checks_inputs
    def plan_ahead(self, history: Any, means: Floats, arms: Ints) -> None:
        _plan_from(self, history.memory, means, arms)


@compiled
def _plan_from(planner: WindowPlanner, memory: Ints, means: Floats, arms: Ints) -> None:
    fidelity, window, useful = planner.fidelity, planner.window, planner.useful
    size = min(useful + 1, len(means))  # the history's other arms all count as one, never played
    table, levels = np.zeros((size, window)), np.empty((1, size))
    levels[0, -1] = -2.0 * window
    kept, digits = np.empty(useful, np.int64), np.full(len(means), useful)
    for digit in range(useful):
        best, top = 0, -np.inf
        for arm in range(len(means)):
            if digits[arm] == useful and means[arm] + fidelity[arm, 0] > top:
                best, top = arm, means[arm] + fidelity[arm, 0]
        kept[digit], digits[best], levels[0, digit] = best, digit, means[best]
        for n in range(window):
            table[digit, n] = fidelity[best, n]
    state, known = state_of(memory, digits, size)
    best_windows(Bonuses(table, window), levels, state, known, np.empty(len(arms)), arms)
    for t in range(len(arms)):
        arms[t] = kept[arms[t]]


@kernel
def state_of(memory: Ints, digits: Ints, base: int) -> tuple[int, int]:
    """The state of a history's ring, if arm j is `digits[j]`; and how many plays the ring holds."""
    window, state, known = len(memory) - 1, 0, 0
    for age in range(1, window):
        stored = memory[1 + (memory[0] + age) % window]
        if stored:
            state, known = state * base + digits[stored - 1], known + 1
    return state, known


@compiled
def best_windows(
    planner: Bonuses, levels: Floats, first: int, known: int, rises: Floats, arms: Ints
) -> None:
    """Fill `rises` with what each round adds to the optimum, and `arms`, unless it is empty.

    Play starts in the state `first`, of which only the last `known` arms were really played.
    """
    n_arms, horizon = len(planner.fidelity), len(rises)
    size = n_arms ** max(planner.window - 1, 1)
    span = min(max(_KEPT_CHOICES // size, int(math.sqrt(4 * horizon))), horizon)
    choices, starts = np.empty((span, size), np.uint16), np.empty((horizon // span + 1, size))
    values, scratch, mark = np.full(size, -np.inf), np.empty(size), np.full(size, np.inf)
    bonuses, leaders = np.empty(size * n_arms), np.empty(horizon, np.int64)
    values[first], marked, period = 0.0, 0, 0
    for t in range(horizon):
        if t % span == 0:
            copy_values(values, starts[t // span])
        _fill_bonuses(planner, known + t, t == 0, bonuses)
        leaders[t], rises[t] = _step(values, scratch, bonuses, levels, t, choices[t % span])
        if len(levels) == 1 and planner.window <= t < span:
            if is_near(values, mark):
                period = t - marked
                break
            if t >= 2 * marked:  # Brent's way to find a period of any length
                marked = t
                copy_values(values, mark)
    if period:
        for t in range(marked + period + 1, horizon):
            leaders[t], rises[t] = leaders[t - period], rises[t - period]

    state, loaded = leaders[-1], 0 if period else (horizon - 1) // span
    for t in range(len(arms) - 1, -1, -1):
        same_as = marked + 1 + (t - marked - 1) % period if period and t > marked else t
        if same_as // span != loaded:
            loaded = same_as // span
            copy_values(starts[loaded], values)
            for earlier in range(loaded * span, same_as + 1):
                _fill_bonuses(planner, known + earlier, earlier % span == 0, bonuses)
                _step(values, scratch, bonuses, levels, earlier, choices[earlier % span])
        arms[t] = state % n_arms
        state = (np.int64(choices[same_as % span, state]) * size + state) // n_arms


@kernel
def _fill_bonuses(planner: Bonuses, played: int, afresh: bool, bonuses: Floats) -> None:
    """Each move's bonus after `played` rounds. It stops changing once the window is full."""
    n_arms = len(planner.fidelity)
    if played >= planner.window and not afresh:
        return
    for move in range(len(bonuses)):
        arm, earlier, plays = move % n_arms, move // n_arms, 0
        for _ in range(min(played, planner.window - 1)):
            plays, earlier = plays + (earlier % n_arms == arm), earlier // n_arms
        bonuses[move] = planner.fidelity[arm, plays]


@kernel
def _step(
    values: Floats, new: Floats, bonuses: Floats, levels: Floats, t: int, choices: Ints
) -> tuple[int, float]:
    """Play round t, and note the oldest arm of each state's best move. Returns the best state."""
    size, n_arms = len(values), levels.shape[1]
    for oldest in range(n_arms):
        for kept in range(size // n_arms):
            before = values[unsigned(oldest * (size // n_arms) + kept)]
            for arm in range(n_arms):
                state = unsigned(kept * n_arms + arm)
                reached = before + bonuses[unsigned(oldest * size + kept * n_arms + arm)]
                is_better = (oldest == 0) | (reached > new[state])
                new[state] = reached if is_better else new[state]
                choices[state] = oldest if is_better else choices[state]
    leader, top = 0, -np.inf
    for kept in range(size // n_arms):
        for arm in range(n_arms):
            state = unsigned(kept * n_arms + arm)
            new[state] += level(levels, t, arm)
            if new[state] > top:
                leader, top = kept * n_arms + arm, new[state]
    for i in range(size):
        values[i] = new[i] - top
    return leader, top
