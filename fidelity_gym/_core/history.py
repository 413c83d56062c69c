"""Working with any model's `History`: the state that a sequence of plays leaves."""

from typing import Any

import numpy as np

from fidelity_gym._core.checks import Floats, Ints
from fidelity_gym._jit import compiled_if_worthwhile, kernel

COUNT_OUT_OF_RANGE = (
    "the model's advance left an arm's `plays` outside 0 … horizon − 1, where the fidelity "
    "function has no value; keep it in that range with min and max, or use a longer horizon"
)


@kernel
def copy_history(source: Any, target: Any) -> None:
    """Overwrite the history `target` with `source`. Both come from `problem.history()`."""
    for arm in range(len(source.plays)):
        target.plays[arm] = source.plays[arm]
    for i in range(len(source.memory)):
        target.memory[i] = source.memory[i]


def stay_bonuses(fidelity: Floats, first: Any) -> Floats:
    """K×T: the bonus of each round, for a player who starts at `first` and stays on one arm."""
    bonuses = np.empty(fidelity.shape)
    history, before = (first._make(part.copy() for part in first) for _ in range(2))
    fill = compiled_if_worthwhile(_fill_stay_bonuses, fidelity.size * len(fidelity))
    fill(fidelity, first, history, before, bonuses)
    return bonuses


@kernel
def _fill_stay_bonuses(
    fidelity: Floats, first: Any, history: Any, before: Any, bonuses: Floats
) -> None:
    n_arms, horizon = fidelity.shape
    for arm in range(n_arms):
        copy_history(first, history)
        is_settled = False  # once a play leaves the state as it was, so do all later ones
        for t in range(horizon):
            if not 0 <= history.plays[arm] < horizon:
                raise ValueError(COUNT_OUT_OF_RANGE)
            bonuses[arm, t] = fidelity[arm, history.plays[arm]]
            if not is_settled:
                copy_history(history, before)
                history.advance(arm)
                is_settled = _is_equal(history.plays, before.plays) and _is_equal(
                    history.memory, before.memory
                )


@kernel
def _is_equal(first: Ints, second: Ints) -> bool:
    i = 0
    while i < len(first) and first[i] == second[i]:
        i += 1
    return i == len(first)
