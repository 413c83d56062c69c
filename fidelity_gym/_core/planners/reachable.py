"""The best sequence in any model: a dynamic program over the states that the model can reach."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fidelity_gym._core.checks import Floats, Ints, read_only
from fidelity_gym._core.episode import level
from fidelity_gym._core.history import (
    COUNT_OUT_OF_RANGE,
    History,
    bonuses_in,
    packed_size,
)
from fidelity_gym._core.planners.graph import States, reachable_states
from fidelity_gym._core.planners.inputs import checks_inputs
from fidelity_gym._core.planners.paths import as_row, path_search, workspace
from fidelity_gym._jit import compiled, kernel, state_arrays, unsigned

if TYPE_CHECKING:
    from fidelity_gym.problem import Problem

MAX_TRANSITIONS = 4 * 10**6
"""The limit on states × arms. Finding that many takes a second or two."""
MAX_STEPS = 2 * 10**10
"""The limit on states × arms × rounds, which is a few minutes' work if no values repeat."""
_MAX_CELLS = 10**8
"""The limit on states × arms × the numbers in a history, all of which the search must write."""


class StatePlanner(NamedTuple):
    """The exact planner of a model that has none of its own."""

    bonuses: Floats  # states × arms
    states: States
    horizon: int

    @classmethod
    def of_table(cls, fidelity: Floats, states: States) -> "StatePlanner":
        n_arms, horizon = fidelity.shape
        return cls(read_only(fidelity[np.arange(n_arms), states.keys[:, :n_arms]]), states, horizon)

    @property
    def size(self) -> tuple[int, ...]:
        return self.bonuses.shape[1], self.horizon

    def fewest_rounds(self, history: Any) -> int | None:
        is_history = hasattr(history, "advance") and packed_size(history) > 0
        state = find_state(self.states, history) if is_history else -1
        return None if state < 0 else int(self.states.depths[state])

    @checks_inputs
    def plan_ahead(self, history: History, means: Floats, arms: Ints) -> None:
        first = find_state(self.states, history)
        if first < 0:
            raise ValueError("plan_ahead got a history that its problem doesn't reach")
        _plan_from(self, first, means, arms)


def transition_limit(problem: "Problem", rounds: int) -> int:
    """The most transitions (states × arms) over which a plan of `rounds` rounds is sought."""
    cells = packed_size(problem.history())
    return min(MAX_TRANSITIONS, MAX_STEPS // rounds, _MAX_CELLS // cells)


def graph_planner(
    problem: "Problem", horizon: int, max_transitions: float = math.inf
) -> StatePlanner | None:
    """A planner for the first `horizon` rounds, or None if it is past a limit."""
    # The states of the whole episode serve for any shorter one, and are found only once.
    planner = graph_planner_from(problem, problem.history(), problem.horizon, max_transitions)
    if planner is None and horizon < problem.horizon:
        return graph_planner_from(problem, problem.history(), horizon, max_transitions)
    return planner


def graph_planner_from(
    problem: "Problem", history: History, rounds: int, max_transitions: float = math.inf
) -> StatePlanner | None:
    """A planner for the `rounds` rounds after `history`, which is its state 0; or None."""
    limit = int(min(transition_limit(problem, rounds), max_transitions))
    max_counts = problem.constant_from if problem.has_table else np.zeros(0, np.int64)
    states = reachable_states(problem, max_counts, rounds, limit, history)
    if states is None:
        return None
    if states.most_plays >= problem.horizon:
        raise ValueError(COUNT_OUT_OF_RANGE)
    if problem.has_table:
        return StatePlanner.of_table(problem.fidelity, states)
    bonuses = bonuses_in(problem.bonus_table, history, states.keys, problem.n_arms)
    return StatePlanner(read_only(bonuses), states, problem.horizon)


@kernel
def find_state(states: States, history: History) -> int:
    """The number of the state that `history` is in, or −1."""
    for state in range(len(states.keys)):
        if _is_in_state(history, states.keys[state], states.caps):
            return state
    return -1


@kernel
def _is_in_state(history: History, key: Ints, caps: Ints) -> bool:
    place = 0
    for part in state_arrays(history, history):
        for number in part:
            capped = min(number, caps[place]) if place < len(caps) else number
            if place == len(key) or key[place] != capped:
                return False
            place += 1
    return place == len(key)


@compiled
def _plan_from(planner: StatePlanner, first: int, means: Floats, arms: Ints) -> None:
    best_path(planner, as_row(means), first, np.empty(len(arms)), arms)


@compiled
def best_path(
    planner: StatePlanner, levels: Floats, first: int, value_increments: Floats, arms: Ints
) -> None:
    """Fill `value_increments` with what each round adds to the optimum, and `arms`, unless empty.

    Play starts in the state `first`.
    """
    n_states, horizon = len(planner.states.keys), len(value_increments)
    space = workspace(n_states, first, horizon, np.empty(0, np.int32))
    _search(planner, space, levels, 0, value_increments, arms)


@kernel
def _step(
    planner: StatePlanner, values: Floats, new: Floats, levels: Floats, t: int, choices: Ints
) -> tuple[int, float]:
    """See `path_search`. A choice is the best transition into a state, as state × K + arm."""
    bonuses, successors = planner.bonuses, planner.states.successors
    size, n_arms = successors.shape
    for state in range(size):
        new[state] = -np.inf
    for state in range(size):
        if values[state] == -np.inf:
            continue
        for arm in range(n_arms):
            reward = level(levels, t, arm) + bonuses[state, arm]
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
def _step_back(planner: StatePlanner, state: int, choice: int) -> tuple[int, int]:
    n_arms = planner.bonuses.shape[1]
    return choice // n_arms, choice % n_arms


_search = path_search(_step, _step_back)


class GraphPlanner:
    """What release 0.3 pickled in place of a `StatePlanner`."""

    def __new__(cls, fidelity: Floats, states: States) -> Any:
        return StatePlanner.of_table(fidelity, states)
