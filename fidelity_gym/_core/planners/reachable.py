"""The best sequence in any model: a dynamic program over the states that the model can reach."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fidelity_gym._core.checks import Floats, Ints
from fidelity_gym._core.episode import level
from fidelity_gym._core.history import COUNT_OUT_OF_RANGE
from fidelity_gym._core.planners.graph import States, reachable_states
from fidelity_gym._core.planners.inputs import checks_inputs
from fidelity_gym._core.planners.paths import as_row, path_search, workspace
from fidelity_gym._jit import compiled, kernel, unsigned

if TYPE_CHECKING:
    from fidelity_gym.problem import Problem

MAX_TRANSITIONS = 4 * 10**6
"""The limit on states × arms. Finding that many takes a second or two."""
MAX_STEPS = 2 * 10**10
"""The limit on states × arms × rounds, which is a few minutes' work if no values repeat."""
_MAX_CELLS = 10**8
"""The limit on states × arms × the numbers in a history, all of which the search must write."""


class GraphPlanner(NamedTuple):
    """The exact planner of a model that has none of its own."""

    fidelity: Floats
    states: States

    @property
    def size(self) -> tuple[int, ...]:
        return self.fidelity.shape

    def fewest_rounds(self, history: Any) -> int | None:
        state = find_state(self.states, history.plays, history.memory)
        return None if state < 0 else int(self.states.depths[state])

    @checks_inputs
    def plan_ahead(self, history: Any, means: Floats, arms: Ints) -> None:
        _plan_from(self, history.plays, history.memory, means, arms)


def transition_limit(problem: "Problem", rounds: int) -> int:
    """The most transitions (states × arms) over which a plan of `rounds` rounds is sought."""
    cells = sum(map(len, problem.history()))
    return min(MAX_TRANSITIONS, MAX_STEPS // rounds, _MAX_CELLS // cells)


def graph_planner(
    problem: "Problem", horizon: int, max_transitions: float = math.inf
) -> GraphPlanner | None:
    """A planner for the first `horizon` rounds, or None if it is past a limit."""
    # The states of the whole episode serve for any shorter one, and are found only once.
    planner = graph_planner_from(problem, problem.history(), problem.horizon, max_transitions)
    if planner is None and horizon < problem.horizon:
        return graph_planner_from(problem, problem.history(), horizon, max_transitions)
    return planner


def graph_planner_from(
    problem: "Problem", history: Any, rounds: int, max_transitions: float = math.inf
) -> GraphPlanner | None:
    """A planner for the `rounds` rounds after `history`, which is its state 0; or None."""
    limit = int(min(transition_limit(problem, rounds), max_transitions))
    states = reachable_states(problem, problem.constant_from, rounds, limit, history)
    if states is None:
        return None
    if states.most_plays >= problem.horizon:
        raise ValueError(COUNT_OUT_OF_RANGE)
    return GraphPlanner(problem.fidelity, states)


@kernel
def find_state(states: States, plays: Ints, memory: Ints) -> int:
    """The number of the state with these plays and this memory, or −1."""
    n_arms, width = len(plays), states.keys.shape[1]
    if n_arms + len(memory) != width:
        return -1
    for state in range(len(states.keys)):
        key, i = states.keys[state], 0
        while i < n_arms and key[i] == min(plays[i], states.caps[i]):
            i += 1
        while n_arms <= i < width and key[i] == memory[i - n_arms]:
            i += 1
        if i == width:
            return state
    return -1


@compiled
def _plan_from(planner: GraphPlanner, plays: Ints, memory: Ints, means: Floats, arms: Ints) -> None:
    first = find_state(planner.states, plays, memory)
    if first < 0:
        raise ValueError("plan_ahead got a history that its problem doesn't reach")
    best_path(planner, as_row(means), first, np.empty(len(arms)), arms)


@compiled
def best_path(
    planner: GraphPlanner, levels: Floats, first: int, value_increments: Floats, arms: Ints
) -> None:
    """Fill `value_increments` with what each round adds to the optimum, and `arms`, unless empty.

    Play starts in the state `first`.
    """
    n_states, horizon = len(planner.states.keys), len(value_increments)
    space = workspace(n_states, first, horizon, np.empty(0, np.int32))
    _search(planner, space, levels, 0, value_increments, arms)


@kernel
def _step(
    planner: GraphPlanner, values: Floats, new: Floats, levels: Floats, t: int, choices: Ints
) -> tuple[int, float]:
    """See `path_search`. A choice is the best transition into a state, as state × K + arm."""
    fidelity, keys, successors = planner.fidelity, planner.states.keys, planner.states.successors
    size, n_arms = successors.shape
    for state in range(size):
        new[state] = -np.inf
    for state in range(size):
        if values[state] == -np.inf:
            continue
        for arm in range(n_arms):
            reward = level(levels, t, arm) + fidelity[arm, unsigned(keys[state, arm])]
            target = unsigned(successors[state, arm])
            if values[state] + reward > new[target]:
                new[target], choices[target] = values[state] + reward, state * n_arms + arm
    best_state, top = 0, -np.inf
    for state in range(size):
        if new[state] > top:
            best_state, top = state, new[state]
    for state in range(size):
        values[state] = new[state] - top
    return best_state, top


@kernel
def _step_back(planner: GraphPlanner, state: int, choice: int) -> tuple[int, int]:
    n_arms = len(planner.fidelity)
    return choice // n_arms, choice % n_arms


_search = path_search(_step, _step_back)
