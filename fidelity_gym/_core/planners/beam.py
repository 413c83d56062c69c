"""Beam search: the dynamic program over states, with a limit on the states kept in each round.

A state is ranked by what it has earned, plus what a few rounds of greedy play would add. That finds
openings, endings and phases, which a cycle can't. But it would drop a plan that must first invest,
so the states of a given cycle, the guide, are always kept.
"""

import numpy as np

from fidelity_gym._core.checks import Floats, Ints
from fidelity_gym._core.episode import level
from fidelity_gym._core.history import History, copy_history, pack_history, unpack_history
from fidelity_gym._core.planners.cycle_value import Simulator, is_same, planned_bonus
from fidelity_gym._core.random import subkey
from fidelity_gym._jit import compiled, kernel

_GREEDY_ROUNDS = 10
_RESOLUTION = 1e-9
"""Closer values count as equal, so that rounding breaks no tie."""


@compiled
def beam_search(
    simulator: Simulator,
    history: History,
    levels: Floats,
    bonuses: Floats,
    guide: Ints,
    phases: int,
    efforts: Ints,
    gains: Floats,
    arms: Ints,
) -> None:
    """Fill `arms` with a plan to follow `history`. `levels` is a row of means, or a table.

    Round t simulates about `efforts[t]` plays, and adds `gains[t]` to the best total so far. The
    cycle `guide` is followed from each of its first `phases` positions. If no round can afford
    even one state, the plan is greedy play.
    """
    size, now = simulator.size, simulator.now
    rounds, n_arms = len(arms), levels.shape[1]
    step_cost = n_arms * (1 + (n_arms + size) // 8)  # of a round of play after each arm
    starts, most, is_affordable = np.zeros(rounds + 1, np.int64), 0, False
    for t in range(rounds):
        room = _shape(efforts[t] // step_cost)[0] + phases
        starts[t + 1], most = starts[t] + room, max(most, room)
        is_affordable |= efforts[t] >= 2 * step_cost
    copy_history(history, now)
    if not is_affordable:
        for t in range(rounds):
            arms[t], gains[t] = _greedy_play(simulator, levels, bonuses, t)
        return

    # A move is a state's number × K + an arm. Each round makes every move from the kept states.
    rows, values = np.empty((most, size), np.int64), np.zeros(most)
    reached, totals = np.empty((most * n_arms, size), np.int64), np.empty(most * n_arms)
    best_moves, ranks = np.empty(most * n_arms, np.int64), np.empty(most * n_arms)
    kept_moves, guided = np.empty(starts[-1], np.int32), np.zeros(phases, np.int64)
    pack_history(now, rows[0])
    n_kept = 1
    for t in range(rounds):
        n_moves = n_kept * n_arms
        for move in range(n_moves):
            state, arm = divmod(move, n_arms)
            unpack_history(rows[state], now)
            totals[move] = values[state] + _play(simulator, levels, bonuses, t, arm)
            pack_history(now, reached[move])
        gains[t] = _merge(reached, totals[:n_moves], best_moves)

        width, depth = _shape(efforts[t] // step_cost)
        for move in range(n_moves):
            ranks[move] = totals[move] if best_moves[move] == move else -np.inf
            if best_moves[move] == move and n_moves > width > 0:
                unpack_history(reached[move], now)
                ranks[move] += _prospects(simulator, levels, bonuses, t + 1, depth, rounds)
        for phase in range(phases):
            guided[phase] = best_moves[guided[phase] * n_arms + guide[(phase + t) % len(guide)]]
        moves = kept_moves[starts[t] : starts[t + 1]]
        n_kept = _select(ranks[:n_moves], width, guided, moves)
        for state in range(n_kept):
            values[state] = totals[moves[state]] - gains[t]
            for i in range(size):
                rows[state, i] = reached[moves[state], i]

    state = 0
    for other in range(n_kept):
        state = other if values[other] > values[state] else state
    for t in range(rounds - 1, -1, -1):
        state, arms[t] = divmod(kept_moves[starts[t] + state], n_arms)


@kernel
def _shape(steps: int) -> tuple[int, int]:
    """How many states to keep, and how many greedy rounds rank each, for so many steps."""
    depth = min(steps // 4, _GREEDY_ROUNDS)
    return steps // (2 + depth), depth


@kernel
def _prospects(
    simulator: Simulator, levels: Floats, bonuses: Floats, t: int, depth: int, rounds: int
) -> float:
    """What `depth` greedy rounds earn from round t.

    Unless they reach the end, later ones weigh less, so that it matters little whether a large
    bonus falls just before or just after the last of them.
    """
    total = 0.0
    for ahead in range(min(depth, rounds - t)):
        weight = 1.0 if t + depth >= rounds else (depth - ahead) / (depth + 1)
        total += weight * _greedy_play(simulator, levels, bonuses, t + ahead)[1]
    return total


@kernel
def _play(simulator: Simulator, levels: Floats, bonuses: Floats, t: int, arm: int) -> float:
    """Play `arm` in `simulator.now`. Returns what it pays."""
    bonus = planned_bonus(simulator.formula, bonuses, simulator.now, arm)
    simulator.now.advance(arm)
    return level(levels, t, arm) + bonus


@kernel
def _greedy_play(
    simulator: Simulator, levels: Floats, bonuses: Floats, t: int
) -> tuple[int, float]:
    """Play the arm that pays the most in `simulator.now`. Returns it, and what it pays."""
    best, top = 0, -np.inf
    for arm in range(levels.shape[1]):
        bonus = planned_bonus(simulator.formula, bonuses, simulator.now, arm)
        reward = level(levels, t, arm) + bonus
        if reward > top + _RESOLUTION:
            best, top = arm, reward
    simulator.now.advance(best)
    return best, top


@compiled
def _merge(reached: Ints, totals: Floats, best_moves: Ints) -> float:
    """For each move, find the best one that reaches the same state. Returns the highest total."""
    slots = np.full(2 * len(totals), -1)  # a hash table of the best move to each state
    top = -np.inf
    for move, total in enumerate(totals):
        key = 0
        for i, number in enumerate(reached[move]):
            key ^= subkey(number, i, 0)
        slot = key % len(slots)
        while slots[slot] >= 0 and not is_same(reached[slots[slot]], reached[move]):
            slot = (slot + 1) % len(slots)
        if slots[slot] < 0 or total > totals[slots[slot]] + _RESOLUTION:
            slots[slot], top = move, max(top, total)
        best_moves[move] = slot
    for move in range(len(totals)):
        best_moves[move] = slots[best_moves[move]]
    return top


@compiled
def _select(ranks: Floats, width: int, guided: Ints, kept: Ints) -> int:
    """Write the moves in `guided` to `kept`, then the `width` best others. Returns their number.

    `guided` then holds the places of its moves in `kept`.
    """
    for phase, move in enumerate(guided):
        kept[phase], guided[phase], ranks[move] = move, phase, -np.inf
    n_kept = len(guided)
    for move in np.argsort(np.rint(-ranks / _RESOLUTION), kind="mergesort")[:width]:
        if ranks[move] > -np.inf:
            kept[n_kept], n_kept = move, n_kept + 1
    return n_kept
