"""A search for the cycle of arms that earns the most, by simulating the model's own rule.

A cycle's value is the total of repeating it, from the present history, for the given rounds. The
first guesses are the present cycle, the best streak of one arm, and rotations of the top r arms in
runs of L plays. Simulated annealing then edits the best of them.

The simulation stops once the history repeats, and the rest is extrapolated. Under a model that
never forgets, it runs to the end instead: values stay right, and fewer cycles can be tried.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from agents.compiled import Floats, Ints, compiled, kernel, subkey, uniform
from fidelity_gym import Problem

_PATIENCE = 256
"""The rounds for which a model without a window is watched, if only part of its history repeats."""

_TEMPERATURE = 0.04
"""The loss in a cycle's total that annealing accepts with probability 1/e at its start."""

_PHASES = 24
_OVERHEAD = 20
"""The cost of proposing a cycle, in simulated plays."""


class Simulator(NamedTuple):
    """Two histories to work in."""

    window: int  # 0 if the model has none
    now: Any
    before: Any


def simulator(problem: Problem) -> Simulator:
    return Simulator(problem.window or 0, problem.history(), problem.history())


@compiled
def improve_cycle(
    simulator: Simulator,
    history: Any,
    means: Floats,
    bonuses: Floats,
    rounds: int,
    best: Ints,
    best_length: int,
    phase: int,
    effort: int,
    key: int,
) -> tuple[int, int]:
    """Replace `best[:best_length]`, now at `phase`, by a cycle that earns at least as much.

    Returns its length, and the number of plays simulated.
    """
    longest = min(4 * max(bonuses.shape[1], simulator.window, 4), rounds)
    current, trial = np.empty(longest, np.int64), np.empty(longest, np.int64)
    ranking = np.empty(len(means), np.int64)
    _rank_arms(means, bonuses, ranking[: min(longest, len(means))], ranking)
    steps, best_value = bonuses.size, -np.inf

    # The first guesses, each of which needs to be clearly better to replace an earlier one.
    guess, n_arms, run = 0, 1, 1
    while n_arms <= min(len(means), longest):
        if guess == 0:
            length = min(best_length, longest)
            for i in range(length):
                trial[i] = best[(phase + i) % best_length]
        elif guess <= 2:
            length = _best_streak(means, bonuses, guess == 1, trial)
        else:
            length = n_arms * run
            for i in range(length):
                trial[i] = ranking[i // run]
            run += 1 + run // 6
            if n_arms == 1 or n_arms * run > longest or run > max(bonuses.shape[1], longest // 4):
                n_arms, run = n_arms + 1 + n_arms // 8, 1
        value, cost = cycle_value(simulator, history, means, bonuses, rounds, trial[:length])
        steps, guess = steps + cost, guess + 1
        if value > best_value + 1e-9:
            best_length, best_value = _copy(trial, length, best), value

    current_length, current_value, spent = _copy(best, best_length, current), best_value, 0
    while spent < effort:
        length = _edit(current[:current_length], ranking, subkey(key, spent, 0), trial)
        value, cost = cycle_value(simulator, history, means, bonuses, rounds, trial[:length])
        temperature = _TEMPERATURE * (1 - spent / effort) * rounds / current_length
        if value > current_value + temperature * math.log(uniform(key, spent, 1)):
            current_length, current_value = _copy(trial, length, current), value
            if value > best_value + 1e-9:
                best_length, best_value = _copy(trial, length, best), value
        spent += cost

    # Joining the cycle at another phase matters too little for annealing to notice.
    length = _copy(best, best_length, current)
    for shift in range(1, length, 1 + length // _PHASES):
        for i in range(length):
            trial[i] = current[(shift + i) % length]
        value, cost = cycle_value(simulator, history, means, bonuses, rounds, trial[:length])
        steps += cost
        if value > best_value + 1e-9:
            best_length, best_value = _copy(trial, length, best), value
    return best_length, steps + spent


@compiled
def cycle_value(
    simulator: Simulator, history: Any, means: Floats, bonuses: Floats, rounds: int, cycle: Ints
) -> tuple[float, int]:
    """The total of repeating `cycle` for `rounds` rounds after `history`, and what that cost."""
    now, before, last = simulator.now, simulator.before, bonuses.shape[1] - 1
    size = _copy_history(history, now)
    # Play stretches of whole cycles, until one leaves the history as it found it.
    stretch = len(cycle) * max((simulator.window + len(cycle) - 1) // len(cycle), 1)
    total, played, cost = 0.0, 0, _OVERHEAD
    while played < rounds:
        _copy_history(now, before)
        stretch = min(stretch, rounds - played)
        repeats, remainder = divmod(rounds - played, stretch)
        earned, earned_in_remainder, position = 0.0, 0.0, 0
        for step in range(stretch):
            if step == remainder:
                earned_in_remainder = earned
            arm = cycle[position]
            earned += means[arm] + bonuses[arm, min(now.plays[arm], last)]
            now.advance(arm)
            position = position + 1 if position + 1 < len(cycle) else 0
        cost += stretch + size // 8
        if _has_settled(now, before, last, played >= (simulator.window or _PATIENCE)):
            return total + repeats * earned + earned_in_remainder, cost
        total, played = total + earned, played + stretch
        if played > 2 * stretch:
            stretch *= 2
    return total, cost


@kernel
def _has_settled(now: Any, before: Any, last: int, is_warm: bool) -> bool:
    """Whether the next stretch will earn what the last one did.

    Counts may keep growing past the table's last column. A `memory` may hold a position or a
    clock, which needn't repeat once the start of the simulation has been forgotten.
    """
    for arm in range(len(now.plays)):
        if now.plays[arm] != before.plays[arm] and not now.plays[arm] > before.plays[arm] >= last:
            return False
    if is_warm:
        return True
    for i in range(len(now.memory)):  # noqa: SIM110  # Numba has no generator expressions
        if now.memory[i] != before.memory[i]:
            return False
    return True


@compiled
def _rank_arms(means: Floats, bonuses: Floats, top: Ints, ranking: Ints) -> None:
    """Fill `ranking` with all the arms, so that its start `top` has the best single plays."""
    peaks = np.empty(len(means))
    for arm in range(len(means)):
        ranking[arm], peaks[arm] = arm, -np.inf
        for bonus in bonuses[arm]:
            peaks[arm] = max(peaks[arm], means[arm] + bonus)
    for rank in range(len(top)):
        for other in range(rank + 1, len(means)):
            if peaks[ranking[other]] > peaks[ranking[rank]]:
                ranking[rank], ranking[other] = ranking[other], ranking[rank]


@kernel
def _best_streak(means: Floats, bonuses: Floats, has_break: bool, cycle: Ints) -> int:
    """Write the arm whose plays 1 … n average the most, or n of them and a break on another."""
    best, length, top = 0, 1, -np.inf
    for arm in range(len(means)):
        earned = 0.0
        for n in range(min(bonuses.shape[1], len(cycle) - 1)):
            earned += means[arm] + bonuses[arm, n]
            if earned > top * (n + 1):
                best, length, top = arm, n + 1, earned / (n + 1)
    cycle[:length] = best
    if not has_break or length == len(cycle):
        return 1
    top = -np.inf
    for arm in range(len(means)):
        if arm != best and means[arm] + bonuses[arm, 0] > top:
            cycle[length], top = arm, means[arm] + bonuses[arm, 0]
    return length + 1


@kernel
def _edit(cycle: Ints, ranking: Ints, key: int, edited: Ints) -> int:
    """Write a random variation of `cycle` to `edited`, and return its length."""
    length, kind = _copy(cycle, len(cycle), edited), uniform(key, 0, 0)
    at, other = int(uniform(key, 0, 1) * length), int(uniform(key, 0, 2) * length)
    if uniform(key, 0, 3) < 0.5:  # the start of a run, which is rare among long runs
        while at and cycle[at - 1] == cycle[at]:
            at -= 1
    # The arm next door, or any arm, with a log-uniform rank.
    arm = ranking[int((len(ranking) + 1) ** uniform(key, 0, 4)) - 1]
    if uniform(key, 0, 5) < 0.3:
        arm = cycle[at - 1] if uniform(key, 0, 6) < 0.5 else cycle[at]
    size = 1 if uniform(key, 0, 7) < 0.6 else int(length ** uniform(key, 0, 8))

    if kind < 0.2:  # swap two plays, which are often neighbours
        other = other if kind < 0.1 else at - 1
        edited[at], edited[other % length] = cycle[other], cycle[at]
    elif kind < 0.25:  # exchange two arms throughout
        for i in range(length):
            if cycle[i] in (arm, cycle[at]):
                edited[i] = arm + cycle[at] - cycle[i]
    elif kind < 0.26:  # double the cycle, so that its halves can differ
        length += _copy(cycle, min(length, len(edited) - length), edited[length:])
    else:  # overwrite, delete or insert some plays
        removed = min(size, length - at) if kind < 0.8 else 0
        added = removed if kind < 0.55 or removed == length else 0
        if kind >= 0.8:
            added = min(size, len(edited) - length)
        edited[at : at + added] = arm
        _copy(cycle[at + removed :], length - at - removed, edited[at + added :])
        length += added - removed
    return length


@kernel
def _copy(source: Ints, length: int, target: Ints) -> int:
    """Returns `length`. Numba takes seconds to compile `target[:length] = source[:length]`."""
    for i in range(length):
        target[i] = source[i]
    return length


@kernel
def _copy_history(source: Any, target: Any) -> int:
    """Returns how many numbers a history holds."""
    size = _copy(source.plays, len(source.plays), target.plays)
    return size + _copy(source.memory, len(source.memory), target.memory)
