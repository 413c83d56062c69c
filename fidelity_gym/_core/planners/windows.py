"""The best sequence in the window model: a dynamic program over the last m − 1 arms.

A state is those arms as a number in base K, newest last. A transition is a state with one more
digit. Nothing else need be stored of the graph, which makes this faster than `reachable`.
"""

from typing import Any, NamedTuple

import numpy as np

from fidelity_gym._core.checks import Floats, Ints
from fidelity_gym._core.episode import level
from fidelity_gym._core.planners.inputs import checks_inputs, has_plays
from fidelity_gym._core.planners.paths import path_search, workspace
from fidelity_gym._jit import compiled, kernel, unsigned


class _Graph(NamedTuple):
    fidelity: Floats
    window: int
    known: int  # how many arms of the first state were really played
    bonuses: Floats  # of each transition, in the present round


class WindowPlanner(NamedTuple):
    """The planner of a window. It uses only the `useful` arms whose first plays pay the most."""

    fidelity: Floats
    window: int
    useful: int

    @property
    def size(self) -> tuple[int, ...]:
        return self.fidelity.shape

    def fewest_rounds(self, history: Any) -> int | None:
        if not has_plays(history, self.size[0]):
            return None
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
    largest = 1.0
    for arm in range(len(means)):
        for n in range(window):
            largest = max(largest, abs(fidelity[arm, n]))
    levels[0, -1] = -2.0 * window * largest  # more than a play can add to all the bonuses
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
    best_windows(table, levels, state, known, np.empty(len(arms)), arms)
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
    fidelity: Floats, levels: Floats, first: int, known: int, value_increments: Floats, arms: Ints
) -> None:
    """Fill `value_increments` with what each round adds to the optimum, and `arms`, unless empty.

    `fidelity` is K×m. Play starts in the state `first`, of which only the last `known` arms were
    really played.
    """
    n_arms, window = fidelity.shape
    n_states = n_arms ** max(window - 1, 1)
    graph = _Graph(fidelity, window, known, np.empty(n_states * n_arms))
    space = workspace(n_states, first, len(value_increments), np.empty(0, np.uint16))
    _search(graph, space, levels, window, value_increments, arms)


@kernel
def _fill_bonuses(graph: _Graph, played: int) -> None:
    """Each transition's bonus after `played` rounds. It stops changing once the window is full."""
    n_arms = len(graph.fidelity)
    for transition in range(len(graph.bonuses)):
        arm, earlier, plays = transition % n_arms, transition // n_arms, 0
        for _ in range(min(played, graph.window - 1)):
            plays, earlier = plays + (earlier % n_arms == arm), earlier // n_arms
        graph.bonuses[transition] = graph.fidelity[arm, plays]


@kernel
def _step(
    graph: _Graph, values: Floats, new: Floats, levels: Floats, t: int, choices: Ints
) -> tuple[int, float]:
    """See `path_search`. A choice is the oldest arm of the best transition into a state."""
    if t == 0 or graph.known + t < graph.window:
        _fill_bonuses(graph, graph.known + t)
    bonuses = graph.bonuses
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
    best_state, top = 0, -np.inf
    for kept in range(size // n_arms):
        for arm in range(n_arms):
            state = unsigned(kept * n_arms + arm)
            new[state] += level(levels, t, arm)
            if new[state] > top:
                best_state, top = kept * n_arms + arm, new[state]
    for i in range(size):
        values[i] = new[i] - top
    return best_state, top


@kernel
def _step_back(graph: _Graph, state: int, choice: int) -> tuple[int, int]:
    n_arms = len(graph.fidelity)
    return (choice * (len(graph.bonuses) // n_arms) + state) // n_arms, state % n_arms


_search = path_search(_step, _step_back)
