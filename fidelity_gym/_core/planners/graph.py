"""Any model as a graph, found by playing every arm from every state that its histories reach."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fidelity_gym._core.checks import Ints, read_only

if TYPE_CHECKING:
    from fidelity_gym.problem import Problem


class StateGraph(NamedTuple):
    """Both arrays are states × arms. Play starts in state 0."""

    plays: Ints  # as in a history
    successors: Ints


def state_graph(problem: "Problem", longest: int, max_moves: int) -> StateGraph | None:
    """The states of all T rounds, or None if they have over `max_moves` moves.

    Plays past the `longest`-th count as that one. Moves that only the last round can make may
    lead anywhere.
    """
    n_arms, first = problem.n_arms, problem.history()
    frontier = [first._make(part.tolist() for part in first)]
    numbers = {_keys(problem, frontier, longest)[0]: 0}
    plays, successors = [frontier[0].plays], []
    for _ in range(problem.horizon - 1):
        if not frontier or len(plays) * n_arms > max_moves:
            break
        reached = [_after(history, arm) for history in frontier for arm in range(n_arms)]
        frontier = []
        for history, key in zip(reached, _keys(problem, reached, longest), strict=True):
            successors.append(numbers.setdefault(key, len(plays)))
            if successors[-1] == len(plays):
                plays.append(history.plays)
                frontier.append(history)
    if len(plays) * n_arms > max_moves:
        return None
    table = np.reshape(successors + [0] * (len(frontier) * n_arms), (-1, n_arms))
    return StateGraph(read_only(np.array(plays, np.int64)), read_only(table.astype(np.int64)))


def _after(history: Any, arm: int) -> Any:
    history = history._make(map(list.copy, history))
    history.advance(arm)
    return history


def _keys(problem: "Problem", histories: list[Any], longest: int) -> list[bytes]:
    """What an observation would show of each history, less what can't matter."""
    batch = histories[0]._make(np.array(part, np.int64) for part in zip(*histories, strict=True))
    forgets = problem.window and problem.window < problem.horizon
    shown = problem.rules.shown(batch).values() if forgets else ()
    return [row.tobytes() for row in np.hstack((np.minimum(batch.plays, longest - 1), *shown))]
