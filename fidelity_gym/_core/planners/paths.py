"""The best path through a graph of states, which is the frame of two dynamic programs.

Each round updates, for every state, the most that a sequence which ends there has earned. These
values are kept relative to the best state's, so that they stay small and lose no digits. On means
they usually repeat after a while, and from then on the answer repeats too.

The best choices of only one block of rounds are kept at a time. Earlier ones are worked out again
on the way back, from the values saved at the start of each block.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fidelity_gym._core.checks import Floats, Ints
from fidelity_gym._jit import bound_kernel, compiled, kernel

_CHOICE_BYTES = 2**27
"""The memory for a block's choices, unless shorter blocks would need more for saved values."""

_ROUNDING = 1e-14


class Workspace(NamedTuple):
    """The arrays of one search."""

    choices: NDArray[Any]  # block length × states: how each state was best reached
    block_starts: Floats  # the values before each block
    values: Floats
    scratch: Floats
    reference_values: Floats  # those of an earlier round, to compare with
    best_states: Ints  # after each round


@compiled
def workspace(n_states: int, first: int, horizon: int, choice_type: NDArray[Any]) -> Workspace:
    """For paths from the state `first`. `choice_type` is any array of the type of a choice."""
    fits = _CHOICE_BYTES // (n_states * choice_type.itemsize)
    least_memory = int(math.sqrt(8 * horizon / choice_type.itemsize))
    block_length = max(min(max(fits, least_memory), horizon), 1)
    values = np.full(n_states, -np.inf)
    values[first] = 0.0
    return Workspace(
        np.empty((block_length, n_states), choice_type.dtype),
        np.empty((horizon // block_length + 1, n_states)),
        values,
        np.empty(n_states),
        np.full(n_states, np.inf),
        np.empty(horizon, np.int64),
    )


# `path_search` compiles a copy of `_search` for each set of values of these globals.
step: Any = None
step_back: Any = None


def path_search(step: Callable, step_back: Callable) -> Callable[..., None]:
    """The kernel `_search` for one kind of graph.

    Args:
        step: `(graph, values, scratch, levels, t, choices)` plays round t. It updates `values`,
            fills `choices`, and returns the best state and what the round adds to the optimum.
        step_back: `(graph, state, choice)` gives the state before, and the arm played from it.
    """
    return bound_kernel(_search, step=step, step_back=step_back)


def _search(
    graph: Any, space: Workspace, levels: Floats, warmup: int, value_increments: Floats, arms: Ints
) -> None:
    """Fill `value_increments` with what each round adds to the optimum, and `arms`, unless empty.

    From round `warmup` on, the bonuses of the graph's transitions no longer change.
    """
    choices, block_starts, values, scratch, reference_values, best_states = space
    horizon, block_length = len(value_increments), len(choices)
    reference_round, period, block = 0, 0, 0
    for t in range(horizon):
        if t % block_length == 0:
            block = t // block_length
            copy_values(values, block_starts[block])
        best_states[t], value_increments[t] = step(
            graph, values, scratch, levels, t, choices[t % block_length]
        )
        if len(levels) == 1 and t >= warmup:
            if _is_near(values, reference_values, value_increments[t]):
                period = t - reference_round
                break
            # Brent's way to find a period of any length, restarted so that it lies in one block.
            if t >= 2 * reference_round or t % block_length == block_length - 1:
                reference_round = t
                copy_values(values, reference_values)
    if period:
        for t in range(reference_round + period + 1, horizon):
            best_states[t] = best_states[t - period]
            value_increments[t] = value_increments[t - period]

    if len(arms) == 0:
        return
    state = best_states[-1]
    for t in range(len(arms) - 1, -1, -1):
        same_as = t
        if period and t > reference_round:
            same_as = reference_round + 1 + (t - reference_round - 1) % period
        if same_as // block_length != block:
            block = same_as // block_length
            copy_values(block_starts[block], values)
            for earlier in range(block * block_length, same_as + 1):
                step(graph, values, scratch, levels, earlier, choices[earlier % block_length])
        state, arms[t] = step_back(graph, state, np.int64(choices[same_as % block_length, state]))


@kernel
def _is_near(values: Floats, others: Floats, reward: float) -> bool:
    """Whether the two agree in every state, to the rounding of rewards of about this size."""
    rounding = _ROUNDING if 1 / 16 <= reward <= 2 else _ROUNDING * abs(reward)
    for state in range(len(values)):
        if values[state] != others[state] and abs(values[state] - others[state]) > rounding:
            return False
    return True


@kernel
def copy_values(source: Floats, target: Floats) -> None:
    """Numba takes seconds to compile `target[:] = source`."""
    for i in range(len(source)):
        target[i] = source[i]


@compiled
def as_row(means: Floats) -> Floats:
    """The means as a table of one row. Numba before 0.65 can't pass on `means[None]`."""
    row = np.empty((1, len(means)))
    copy_values(means, row[0])
    return row
