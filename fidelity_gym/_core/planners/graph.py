"""Any model as a graph, found by playing every arm from every state that its histories reach."""

import functools
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fidelity_gym._core.checks import Ints, read_only
from fidelity_gym._core.history import COUNT_OUT_OF_RANGE
from fidelity_gym._jit import kernel

if TYPE_CHECKING:
    from fidelity_gym.problem import Problem

_CELLS_AT_ONCE = 2**20
"""How many numbers the successors of one batch of states may hold."""


class StateGraph(NamedTuple):
    """Both arrays are states × arms. Play starts in state 0."""

    plays: Ints  # as in a history
    successors: Ints


class States(NamedTuple):
    """The states that a model reaches, in the order of a breadth-first search."""

    keys: Ints  # a row for each state: its `plays`, at most `caps`, and then its memory
    successors: Ints  # states × arms
    depths: Ints  # the fewest rounds that lead to each state
    caps: Ints  # for each arm, the value of `plays` from which states were merged
    most_plays: int  # the highest value of `plays` that was met


@dataclass(frozen=True)
class ProblemKey:
    """A problem as the key of a cache. Each environment makes its own, and they are often equal."""

    key: tuple[Any, ...]
    problem: "Problem" = field(compare=False)

    @classmethod
    def of(cls, problem: "Problem", *also: Any) -> "ProblemKey":
        """Equal for problems whose states and moves are equal, and that agree in `also`."""
        first = problem.history()
        classes = type(problem.rules), type(first)
        sizes = problem.n_arms, problem.horizon, problem.window
        return cls((*classes, first.memory.tobytes(), *sizes, *also), problem)


def state_graph(problem: "Problem", longest: int, max_moves: int) -> StateGraph | None:
    """The states of all T rounds, or None if states × arms is over `max_moves`.

    The graph's `plays` show plays past the `longest`-th as that one. States that differ only in
    such plays are merged if the model has `caps_plays`. Moves that only the last round can make
    may lead anywhere.
    """
    states = reachable_states(problem, np.full(problem.n_arms, longest), problem.horizon, max_moves)
    if states is None:
        return None
    plays = np.minimum(states.keys[:, : problem.n_arms], longest - 1)
    return StateGraph(read_only(plays), states.successors)


def reachable_states(
    problem: "Problem", max_counts: Ints, horizon: int, max_moves: int, first: Any = None
) -> States | None:
    """As `state_graph`, for `horizon` rounds from a history, with each arm's own `longest`.

    `first` is that history, and becomes state 0. The default is the one before the first round.
    """
    no_caps = np.full(problem.n_arms, np.iinfo(np.int64).max)
    caps = max_counts - 1 if problem.rules.caps_plays else no_caps
    start = np.concatenate(first or problem.history())
    return _search(
        ProblemKey.of(problem), tuple(start.tolist()), tuple(caps.tolist()), horizon, max_moves
    )


@functools.lru_cache(maxsize=8)
def _search(
    given: ProblemKey, start: tuple[int, ...], caps: tuple[int, ...], horizon: int, max_moves: int
) -> States | None:
    problem = given.problem
    n_arms, history, cap_array = problem.n_arms, problem.history(), np.array(caps, np.int64)
    max_states = max_moves // n_arms
    if max_states < 1:
        return None
    if min(start[:n_arms]) < 0:
        raise ValueError(COUNT_OUT_OF_RANGE)

    def keys_of(rows: Ints) -> Ints:
        batch = history._make((rows[:, :n_arms], rows[:, n_arms:]))
        memory = problem.rules._relevant_memory(problem, batch)
        return np.hstack((np.minimum(batch.plays, cap_array), memory))

    frontier = np.array([start], np.int64)  # a row of plays and memory for each newest state
    keys, successors, layer_sizes = [keys_of(frontier)], [], [1]
    most_plays = max(start[:n_arms])
    numbers = {keys[0].tobytes(): 0}
    batch_size = max(_CELLS_AT_ONCE // (n_arms * frontier.shape[1]), 1)
    while len(frontier) and len(layer_sizes) < horizon:
        found = []
        for row in range(0, len(frontier), batch_size):
            rows = frontier[row : row + batch_size]
            reached = np.empty((len(rows) * n_arms, rows.shape[1]), np.int64)
            _play_each_arm(history, rows, reached)
            if reached[:, :n_arms].min() < 0:
                raise ValueError(COUNT_OUT_OF_RANGE)
            most_plays = max(most_plays, int(reached[:, :n_arms].max()))
            reached_keys = keys_of(reached)
            targets, new_rows = _numbered(reached_keys, numbers)
            if len(numbers) > max_states:
                return None
            successors.append(targets)
            keys.append(reached_keys[new_rows])
            found.append(reached[new_rows])
        frontier = np.concatenate(found)
        layer_sizes.append(len(frontier))
    successors.append(np.zeros(len(frontier) * n_arms, np.int64))
    depths = np.repeat(np.arange(len(layer_sizes)), layer_sizes)
    arrays = np.concatenate(keys), np.concatenate(successors).reshape(-1, n_arms), depths, cap_array
    return States._make((*map(read_only, arrays), most_plays))


def _numbered(keys: Ints, numbers: dict[bytes, int]) -> tuple[Ints, Ints]:
    """Each key's number, adding new keys to `numbers`; and the row where each new key first is."""
    known = len(numbers)
    as_bytes = np.ascontiguousarray(keys).view(f"V{8 * keys.shape[1]}").ravel().tolist()
    targets = np.array([numbers.setdefault(key, len(numbers)) for key in as_bytes], np.int64)
    # New numbers first appear in rising order.
    highest = np.maximum.accumulate(targets)
    return targets, np.searchsorted(highest, np.arange(known, len(numbers)))


@kernel
def _play_each_arm(history: Any, rows: Ints, reached: Ints) -> None:
    """Row K·i + j of `reached` becomes what playing arm j makes of `rows[i]`."""
    n_arms = len(history.plays)
    for move in range(len(reached)):
        before, after = rows[move // n_arms], reached[move]
        for arm in range(n_arms):
            history.plays[arm] = before[arm]
        for i in range(len(history.memory)):
            history.memory[i] = before[n_arms + i]
        history.advance(move % n_arms)
        for arm in range(n_arms):
            after[arm] = history.plays[arm]
        for i in range(len(history.memory)):
            after[n_arms + i] = history.memory[i]
