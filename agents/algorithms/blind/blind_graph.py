"""`blind-graph`: optimism over the known graph of moves. For a subscription or a window.

Only the mean total reward of each (arm, n) is unknown. Keep an upper bound on each, follow the best
policy for those bounds, and plan again when some (arm, n) has been seen a quarter more often. This
is the idea of Ortner's UCYCLE (2010). If the family is decreasing, stretches of plays that end at
or before n bound play n too, and the least bound is used.

Streaks past `depth` (default ⌈2·T^(1/3)⌉) are pooled. A window too large for a graph is cut into
`depth` ranges, and the arm with the best next bound is played. With `forget`, old rewards fade.

Guarantee: none is proved. A best cycle with runs past `depth` is missed, at up to 2/depth a round.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from agents.algorithms._parts.policy_iteration import MAX_MOVES, Moves, move, moves, replan
from agents.algorithms._parts.variance_bounds import (
    COUNT,
    blind_rounds,
    fade,
    record,
    sample_upper_bound,
    upper_bound,
    variance_cap,
)
from agents.compiled import Algorithm, Floats, Ints, argmax, flag, kernel, uniform, whole
from fidelity_gym import Problem

_BEST_TOTAL = 2.0


class BlindGraph(NamedTuple):
    horizon: int
    stride: int  # how many n share a cell
    falls: bool
    forget: bool
    rounds: float
    cap: float
    history: Any
    moves: Moves
    samples: Floats  # arms × cells
    bounds: Floats
    stale_at: Floats  # the count at which each cell calls for a new plan
    changed: Ints  # arms whose bounds are out of date
    plans: Ints  # the round of the last one, and of the next at the latest
    scores: Floats


def start(problem: Problem, *, depth: int | None = None, forget: bool = False) -> BlindGraph:
    n_arms, horizon = problem.n_arms, problem.horizon
    if depth is None:
        depth = max(min(math.ceil(2 * horizon ** (1 / 3)), MAX_MOVES // n_arms**2), 2)
    depth = min(whole("depth", depth, 1), horizon)
    longest = problem.window or depth
    graph = moves(problem, longest)
    stride = 1 if len(graph.policy) else math.ceil(min(longest, horizon) / depth)
    cells = n_arms, longest if len(graph.policy) else min(depth, longest)
    return BlindGraph(
        horizon,
        stride,
        problem.family == "decreasing",
        flag("forget", forget),
        blind_rounds(problem),
        variance_cap(problem),
        problem.history(),
        graph,
        np.zeros((*cells, 3)),
        np.zeros(cells),
        np.ones(cells),
        np.ones(n_arms, np.int64),
        np.zeros(2, np.int64),
        np.zeros(n_arms),
    )


@kernel
def _cell(state: BlindGraph, arm: int) -> int:
    return min(state.history.plays[arm] // state.stride, state.bounds.shape[1] - 1)


@kernel
def choose(state: BlindGraph, t: int, key: int) -> int:
    if t >= state.plans[1]:
        for arm in range(len(state.bounds)):
            if state.forget:
                fade(state.samples[arm], t - state.plans[0], t)
            if state.changed[arm] or state.forget:
                _bound(state, arm, 1e-7 * uniform(key, 0, 1 + arm))
        replan(state.moves, state.bounds, state.horizon - t)
        state.plans[0] = t
        state.plans[1] = t + 1 + int(t ** (2 / 3)) if state.forget else state.horizon
    if len(state.moves.policy):
        return state.moves.policy[state.moves.at[0]]
    for arm in range(len(state.scores)):
        state.scores[arm] = state.bounds[arm, _cell(state, arm)]
    return argmax(state.scores, t, key)


@kernel
def _bound(state: BlindGraph, arm: int, tie_break: float) -> None:
    samples, least = state.samples[arm], _BEST_TOTAL
    for cell in range(len(samples)):
        own = sample_upper_bound(samples[cell], state.rounds, state.cap)
        least = min(least if state.falls else _BEST_TOTAL, own)
        count, total, squares = samples[cell]
        tried = count
        for earlier in range(cell - 1 if state.falls and count else -1, -1, -1):
            count += samples[earlier, 0]
            total += samples[earlier, 1]
            squares += samples[earlier, 2]
            if count >= 2 * tried:
                least = min(least, upper_bound(count, total, squares, state.rounds, state.cap))
                tried = count
        state.bounds[arm, cell] = least + tie_break
        state.stale_at[arm, cell] = 1.25 * samples[cell, COUNT]
    state.changed[arm] = 0


@kernel
def learn(state: BlindGraph, t: int, arm: int, base: float, reward: float, key: int) -> None:
    cell = _cell(state, arm)
    record(state.samples[arm, cell], reward)
    state.changed[arm] = 1
    if state.samples[arm, cell, COUNT] >= state.stale_at[arm, cell]:
        state.plans[1] = t + 1
    state.history.advance(arm)
    if len(state.moves.policy):
        move(state.moves, arm)


ALGORITHM = Algorithm(
    "blind-graph", start, choose, learn, ("general subscription", "general window")
)
