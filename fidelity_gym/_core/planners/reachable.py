"""The best sequence in any model: a dynamic program over the states that the model can reach.

Each round updates, for every state, the most that a sequence which ends there has earned. These
values are kept relative to the best state's, so that they stay small and lose no digits. On means
they usually repeat after a while, and from then on the answer repeats too.
"""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fidelity_gym._core.checks import Floats, Ints
from fidelity_gym._core.episode import level
from fidelity_gym._core.history import COUNT_OUT_OF_RANGE
from fidelity_gym._core.kernels import compiled, kernel, unsigned
from fidelity_gym._core.planners.graph import States, reachable_states
from fidelity_gym._core.planners.inputs import checks_inputs

if TYPE_CHECKING:
    from fidelity_gym.problem import Problem

MAX_MOVES = 4 * 10**6
"""The limit on states × arms. Finding that many takes a second or two."""
MAX_STEPS = 2 * 10**10
"""The limit on states × arms × rounds, which is a few minutes' work if no values repeat."""
_MAX_CELLS = 10**8
"""The limit on states × arms × the numbers in a history, all of which the search must write."""

_KEPT_CHOICES = 2**25
"""How many best moves to keep at a time, unless keeping fewer would save no memory."""
_ROUNDING = 1e-14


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


def move_limit(problem: "Problem", rounds: int) -> int:
    """The most moves (states × arms) over which a plan of `rounds` rounds is sought."""
    cells = sum(map(len, problem.history()))
    return min(MAX_MOVES, MAX_STEPS // rounds, _MAX_CELLS // cells)


def graph_planner(
    problem: "Problem", horizon: int, max_moves: float = math.inf
) -> GraphPlanner | None:
    """A planner for the first `horizon` rounds, or None if it is past a limit."""
    # The states of the whole episode serve for any shorter one, and are found only once.
    planner = graph_planner_from(problem, problem.history(), problem.horizon, max_moves)
    if planner is None and horizon < problem.horizon:
        return graph_planner_from(problem, problem.history(), horizon, max_moves)
    return planner


def graph_planner_from(
    problem: "Problem", history: Any, rounds: int, max_moves: float = math.inf
) -> GraphPlanner | None:
    """A planner for the `rounds` rounds after `history`, which is its state 0; or None."""
    limit = int(min(move_limit(problem, rounds), max_moves))
    states = reachable_states(problem, problem.level_from, rounds, limit, history)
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
def as_row(means: Floats) -> Floats:
    """The means as a table of one row. Numba before 0.65 can't pass on `means[None]`."""
    row = np.empty((1, len(means)))
    copy_values(means, row[0])
    return row


@compiled
def best_path(planner: GraphPlanner, levels: Floats, first: int, rises: Floats, arms: Ints) -> None:
    """Fill `rises` with what each round adds to the optimum, and `arms`, unless it is empty.

    Play starts in the state `first`. The best moves of one block of `span` rounds are kept at a
    time. Earlier ones are worked out again on the way back, from values saved in `starts`.
    """
    (size, n_arms), horizon = planner.states.successors.shape, len(rises)
    if horizon == 0:
        return
    span = min(max(_KEPT_CHOICES // size, int(math.sqrt(2 * horizon))), horizon)
    choices, starts = np.empty((span, size), np.int32), np.empty((horizon // span + 1, size))
    values, scratch, mark = np.full(size, -np.inf), np.empty(size), np.full(size, np.inf)
    leaders = np.empty(horizon, np.int64)  # the best state after each round
    values[first], marked, period, loaded = 0.0, 0, 0, 0  # `loaded` is the block in `choices`
    for t in range(horizon):
        if t % span == 0:
            loaded = t // span
            copy_values(values, starts[loaded])
        leaders[t], rises[t] = _step(planner, values, scratch, levels, t, choices[t % span])
        if len(levels) == 1:
            if is_near(values, mark):
                period = t - marked
                break
            # Brent's way to find a period of any length, restarted so that it lies in one block.
            if t >= 2 * marked or t % span == span - 1:
                marked = t
                copy_values(values, mark)
    if period:
        for t in range(marked + period + 1, horizon):
            leaders[t], rises[t] = leaders[t - period], rises[t - period]

    state = leaders[-1]
    for t in range(len(arms) - 1, -1, -1):
        same_as = marked + 1 + (t - marked - 1) % period if period and t > marked else t
        if same_as // span != loaded:
            loaded = same_as // span
            copy_values(starts[loaded], values)
            for earlier in range(loaded * span, same_as + 1):
                _step(planner, values, scratch, levels, earlier, choices[earlier % span])
        move = np.int64(choices[same_as % span, state])
        state, arms[t] = move // n_arms, move % n_arms


@kernel
def _step(
    planner: GraphPlanner, values: Floats, new: Floats, levels: Floats, t: int, choices: Ints
) -> tuple[int, float]:
    """Play round t, and note the best move into each state. Returns the best state and its gain."""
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
    leader, top = 0, -np.inf
    for state in range(size):
        if new[state] > top:
            leader, top = state, new[state]
    for state in range(size):
        values[state] = new[state] - top
    return leader, top


@kernel
def is_near(values: Floats, others: Floats) -> bool:
    """Whether the two agree to rounding, or are both −∞, in every state."""
    for state in range(len(values)):
        if values[state] != others[state] and abs(values[state] - others[state]) > _ROUNDING:
            return False
    return True


@kernel
def copy_values(source: Floats, target: Floats) -> None:
    """Numba takes seconds to compile `target[:] = source`."""
    for i in range(len(source)):
        target[i] = source[i]
