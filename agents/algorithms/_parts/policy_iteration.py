"""The best arm in each state of a subscription or a window, for any worth of each (arm, n).

Moves are deterministic, so a policy leads from every state into a cycle, and its discounted value
takes one pass. Policy iteration from the last answer then needs only a few passes.
"""

import functools
from typing import NamedTuple

import numpy as np

from agents.compiled import Floats, Ints, StateGraph, compiled, kernel, read_only, state_graph
from fidelity_gym import Problem

MAX_MOVES = 100_000
"""States × arms. A plan looks at each a few times, and an episode has up to thousands of plans."""

_NEW, _OPEN, _DONE = 0, 1, 2


class Moves(NamedTuple):
    graph: StateGraph
    at: Ints  # the present state
    policy: Ints
    values: Floats
    marks: Ints
    path: Ints


def has_graph(problem: Problem, longest: int = 1) -> bool:
    """Whether it is small enough. A window has K^m moves, and streaks up to L have K²·L."""
    n_arms, window = problem.n_arms, problem.window
    return (n_arms ** min(window, 64) if window else n_arms**2 * longest) <= MAX_MOVES


def moves(problem: Problem, longest: int) -> Moves:
    """Plays past the `longest`-th count as that one. Unless `has_graph`, there are no states."""
    if has_graph(problem, longest):
        graph = _graph(problem.model, problem.n_arms, problem.window, longest)
    else:
        graph = StateGraph(*read_only(np.zeros((2, 0, problem.n_arms), np.int64)))
    at, size = np.zeros(1, np.int64), len(graph.plays)
    policy, marks, path = (np.zeros(size, np.int64) for _ in range(3))
    return Moves(graph, at, policy, np.zeros(size), marks, path)


@functools.lru_cache(maxsize=8)
def _graph(model: str, n_arms: int, window: int | None, longest: int) -> StateGraph:
    """It depends on neither f nor T, so a blank problem that is long enough stands in."""
    blank = Problem(model, np.zeros((n_arms, longest + 2)), window=window)
    graph = state_graph(blank, longest, 3 * MAX_MOVES)  # the first rounds have states of their own
    assert graph is not None
    return graph


@kernel
def move(moves: Moves, arm: int) -> None:
    moves.at[0] = moves.graph.successors[moves.at[0], arm]


@compiled
def replan(moves: Moves, worth: Floats, rounds: int) -> None:
    """Find the best policy if play n of arm j earns `worth[j, n - 1]` for about `rounds` rounds."""
    plays, successors = moves.graph
    policy, values, discount = moves.policy, moves.values, rounds / (rounds + 1)
    for _ in range(100):
        _evaluate(moves, worth, discount)
        is_settled = True
        # Backwards and in place, so that news from deep in a streak reaches its start at once.
        for state in range(len(policy) - 1, -1, -1):
            for arm in range(len(worth)):
                value = worth[arm, plays[state, arm]] + discount * values[successors[state, arm]]
                if value > values[state] + 1e-12 * rounds:
                    is_settled &= arm == policy[state]
                    policy[state], values[state] = arm, value
        if is_settled:
            break


@kernel
def _evaluate(moves: Moves, worth: Floats, discount: float) -> None:
    (plays, successors), _, policy, values, marks, path = moves
    marks[:] = _NEW
    for first in range(len(policy)):
        state, length = first, 0
        while marks[state] == _NEW:
            marks[state], path[length], length = _OPEN, state, length + 1
            state = successors[state, policy[state]]
        if marks[state] == _OPEN:  # the path has closed a cycle
            earned = weight = 0.0
            for step in range(length - 1, -1, -1):
                arm = policy[path[step]]
                earned = worth[arm, plays[path[step], arm]] + discount * earned
                weight = 1 + discount * weight
                if path[step] == state:
                    break
            values[state] = earned / (weight * (1 - discount))
        for step in range(length - 1, -1, -1):
            earlier, arm = path[step], policy[path[step]]
            values[earlier] = worth[arm, plays[earlier, arm]] + discount * values[state]
            marks[earlier], state = _DONE, earlier
