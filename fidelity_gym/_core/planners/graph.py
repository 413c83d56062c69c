"""Any model as a graph, found by playing every arm from every state that its histories reach."""

import functools
import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fidelity_gym._core.checks import Ints, read_only
from fidelity_gym._core.history import (
    COUNT_OUT_OF_RANGE,
    History,
    pack_history,
    packed,
    unpack_history,
)
from fidelity_gym._core.random import uniform
from fidelity_gym._jit import kernel

if TYPE_CHECKING:
    from fidelity_gym.problem import Problem

_CELLS_AT_ONCE = 2**20
"""How many numbers the successors of one batch of states may hold."""

_STATES_BEFORE_SAMPLING = 20_000
_SAMPLED_ROUNDS = 64


class StateGraph(NamedTuple):
    """Both arrays are states × arms. Play starts in state 0."""

    plays: Ints  # as in a history
    successors: Ints


class States(NamedTuple):
    """The states that a model reaches, in the order of a breadth-first search."""

    keys: Ints  # each state as a packed row, which starts with any `plays`, at most `caps`
    successors: Ints  # states × arms
    depths: Ints  # the fewest rounds that lead to each state
    caps: Ints  # for each arm, the value of `plays` from which states were merged; or empty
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
        parts = (np.asarray(part).tobytes() for part in first)
        sizes = problem.n_arms, problem.horizon, problem.window
        return cls((*classes, *parts, *sizes, *also), problem)


def state_graph(problem: "Problem", longest: int, max_moves: int) -> StateGraph | None:
    """The states of all T rounds, or None if states × arms is over `max_moves`.

    The graph's `plays` show plays past the `longest`-th as that one. States that differ only in
    such plays are merged if the model has `caps_plays`. Moves that only the last round can make
    may lead anywhere.
    """
    if not problem.has_table:
        raise ValueError(f"state_graph needs `plays`, and the {problem.model} model has a formula")
    states = reachable_states(problem, np.full(problem.n_arms, longest), problem.horizon, max_moves)
    if states is None:
        return None
    plays = np.minimum(states.keys[:, : problem.n_arms], longest - 1)
    return StateGraph(read_only(plays), states.successors)


def reachable_states(
    problem: "Problem", max_counts: Ints, horizon: int, max_moves: int, first: History | None = None
) -> States | None:
    """As `state_graph`, for `horizon` rounds from a history, with each arm's own `longest`.

    Under a formula `max_counts` is empty. `first` is the history, and becomes state 0. The
    default is the one before the first round.
    """
    no_caps = np.full(len(max_counts), np.iinfo(np.int64).max)
    caps = max_counts - 1 if problem.rules.caps_plays else no_caps
    start = packed(first or problem.history())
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
    n_plays = len(caps)
    if min(start[:n_plays], default=0) < 0:
        raise ValueError(COUNT_OUT_OF_RANGE)

    def keys_of(rows: Ints) -> Ints:
        rest = problem.rules._relevant_memory(problem, rows[:, :n_plays], rows[:, n_plays:])
        return np.hstack((np.minimum(rows[:, :n_plays], cap_array), rest))

    frontier = first_row = np.array([start], np.int64)  # a packed row for each newest state
    keys, successors, layer_sizes = [keys_of(frontier)], [], [1]
    most_plays, has_sampled = max(start[:n_plays], default=0), False
    numbers = {keys[0].tobytes(): 0}
    batch_size = max(_CELLS_AT_ONCE // (n_arms * frontier.shape[1]), 1)
    while len(frontier) and len(layer_sizes) < horizon:
        found = []
        for row in range(0, len(frontier), batch_size):
            rows = frontier[row : row + batch_size]
            reached = np.empty((len(rows) * n_arms, rows.shape[1]), np.int64)
            _play_each_arm(history, rows, reached)
            if reached[:, :n_plays].min(initial=0) < 0:
                raise ValueError(COUNT_OUT_OF_RANGE)
            most_plays = int(reached[:, :n_plays].max(initial=most_plays))
            reached_keys = keys_of(reached)
            targets, new_rows = _numbered(reached_keys, numbers)
            if len(numbers) > max_states:
                return None
            if len(numbers) > _STATES_BEFORE_SAMPLING and not has_sampled:
                has_sampled = True
                if _are_distinct(keys_of(_sample(history, first_row, n_arms, horizon, max_states))):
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


def _sample(history: History, first: Ints, n_arms: int, horizon: int, max_states: int) -> Ints:
    """Where random plays lead: so many times that, among `max_states`, two would be the same.

    By the birthday bound, they are all distinct with a chance below e^−30. So if they are, as
    under a state of real numbers, the search can stop seconds before it would reach its limit.
    """
    rows = np.repeat(first, math.ceil(math.sqrt(60 * max_states)) + 1, axis=0)
    _play_at_random(history, rows, n_arms, min(horizon - 1, _SAMPLED_ROUNDS))
    return rows


@kernel
def _play_at_random(history: History, rows: Ints, n_arms: int, rounds: int) -> None:
    for row in range(len(rows)):
        unpack_history(rows[row], history)
        for t in range(rounds):
            history.advance(int(uniform(n_arms, row, t) * n_arms))
        pack_history(history, rows[row])


def _are_distinct(keys: Ints) -> bool:
    return len(_numbered(keys, {})[1]) == len(keys)


def _numbered(keys: Ints, numbers: dict[bytes, int]) -> tuple[Ints, Ints]:
    """Each key's number, adding new keys to `numbers`; and the row where each new key first is."""
    known = len(numbers)
    as_bytes = np.ascontiguousarray(keys).view(f"V{8 * keys.shape[1]}").ravel().tolist()
    targets = np.array([numbers.setdefault(key, len(numbers)) for key in as_bytes], np.int64)
    # New numbers first appear in rising order.
    highest = np.maximum.accumulate(targets)
    return targets, np.searchsorted(highest, np.arange(known, len(numbers)))


@kernel
def _play_each_arm(history: History, rows: Ints, reached: Ints) -> None:
    """Row K·i + j of `reached` becomes what playing arm j makes of `rows[i]`."""
    n_arms = len(reached) // len(rows)
    for move in range(len(reached)):
        unpack_history(rows[move // n_arms], history)
        history.advance(move % n_arms)
        pack_history(history, reached[move])
