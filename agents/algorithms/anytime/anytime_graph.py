"""`anytime-graph`: the best policy on the graph of moves, for optimistic means and the known f.

At round t it plans for about t more rounds, and reads f no further than play t + 1. It plans again
when t or some arm's plays have grown by an eighth. Streaks past `depth` all count as paying their
average bonus. With `forget`, old rewards fade.

Guarantee: none is proved. A best cycle with runs past `depth` is missed, at up to 2/depth a round.
"""

from typing import NamedTuple

import numpy as np

from agents.algorithms._parts.anytime_bounds import AnytimeBounds, hopes, update
from agents.algorithms._parts.policy_iteration import (
    MAX_MOVES,
    Moves,
    has_graph,
    move,
    moves,
    replan,
)
from agents.algorithms._parts.variance_bounds import COUNT
from agents.compiled import Algorithm, Floats, Ints, kernel, uniform, whole
from fidelity_gym import Problem


class AnytimeGraph(NamedTuple):
    fidelity: Floats
    cumulative: Floats
    hopes: AnytimeBounds
    moves: Moves
    worth: Floats
    stale_at: Floats  # the count at which each arm calls for a new plan
    stale: Ints


def start(problem: Problem, *, depth: int | None = None, forget: bool = False) -> AnytimeGraph:
    n_arms = problem.n_arms
    depth = _default_depth(problem) if depth is None else whole("depth", depth, 1)
    if not has_graph(problem, depth):
        raise ValueError(f"depth={depth} makes over {MAX_MOVES:,} moves; lower it")
    return AnytimeGraph(
        problem.fidelity,
        problem.cumulative,
        hopes(problem, forget),
        moves(problem, problem.window or depth),
        np.zeros((n_arms, problem.window or depth)),
        np.zeros(n_arms),
        np.ones(1, np.int64),
    )


def _default_depth(problem: Problem) -> int:
    return max(min(256, MAX_MOVES // problem.n_arms**2), 1)


def why_too_large(problem: Problem) -> str | None:
    return None if has_graph(problem) else f"its graph has over {MAX_MOVES:,} moves; use anytime"


@kernel
def choose(state: AnytimeGraph, t: int, key: int) -> int:
    if state.stale[0]:
        worth, last = state.worth, state.worth.shape[1] - 1
        for arm, earned in enumerate(state.cumulative):
            mean = state.hopes.means[arm] + 1e-7 * uniform(key, 0, 1 + arm)
            for plays in range(last + 1):
                worth[arm, plays] = mean + state.fidelity[arm, min(plays, t)]
            if t > last:
                worth[arm, last] = mean + (earned[t + 1] - earned[last]) / (t + 1 - last)
            state.stale_at[arm] = 1.125 * state.hopes.samples[arm, COUNT]
        replan(state.moves, worth, t + 1)
    return state.moves.policy[state.moves.at[0]]


@kernel
def learn(state: AnytimeGraph, t: int, arm: int, base: float, reward: float, key: int) -> None:
    all_moved = update(state.hopes, t, arm, base)
    state.stale[0] = all_moved or state.hopes.samples[arm, COUNT] >= state.stale_at[arm]
    move(state.moves, arm)


SETTINGS = "general subscription", "general window"
ALGORITHM = Algorithm("anytime-graph", start, choose, learn, SETTINGS, refuses=why_too_large)
