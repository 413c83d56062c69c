"""`thompson`: Thompson sampling on base rewards, plus the known fidelity.

Draw each arm's mean from Beta(1 + successes, 1 + failures), where a reward x counts as a success
with probability x (Agrawal and Goyal, 2013). Bonuses and batches are those of `kl-ucb`.

Guarantee: O(√(KT ln T)) without fidelity; none is proved with it.
"""

from typing import NamedTuple

import numpy as np

from agents.algorithms._batch import Batch, hold, is_over, no_batch
from agents.algorithms._guide import SETTINGS, Guide, batch_length, bonus, guide
from agents.algorithms._tally import Tally, count, empty_tally
from agents.compiled import Algorithm, argmax, kernel, uniform
from fidelity_gym import Problem
from fidelity_gym._checks import Floats
from fidelity_gym._distributions import beta
from fidelity_gym._random import subkey


class Thompson(NamedTuple):
    guide: Guide
    tally: Tally
    draws: Floats
    batch: Batch


def start(problem: Problem) -> Thompson:
    return Thompson(
        guide(problem), empty_tally(problem.n_arms), np.zeros(problem.n_arms), no_batch()
    )


@kernel
def choose(state: Thompson, t: int, key: int) -> int:
    if is_over(state.batch, t):
        counts, successes = state.tally
        for arm in range(len(counts)):
            draw = beta(
                subkey(key, t, 2 + arm), 1 + successes[arm], 1 + counts[arm] - successes[arm]
            )
            state.draws[arm] = draw + bonus(state.guide, arm, counts[arm])
        arm = argmax(state.draws, t, key)
        hold(state.batch, arm, t, batch_length(state.guide, arm, counts[arm]))
    return state.batch.arm[0]


@kernel
def learn(state: Thompson, t: int, arm: int, base: float, reward: float, key: int) -> None:
    count(state.tally, arm, 1.0 if uniform(key, t, 1) < base else 0.0)


ALGORITHM = Algorithm("thompson", start, choose, learn, SETTINGS)
