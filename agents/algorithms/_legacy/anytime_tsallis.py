"""`anytime-tsallis`: `tsallis-inf` with batches that grow, for when the comparator is one arm.

In round t, arm j is credited with f_j(t), which is what a player who never left it would get. That
part needs no estimate. A draw at round t is held for ⌈(c²t/K)^(1/3)⌉ rounds, where c is the most
that a switching costs over t plays, and counts in proportion to its length, as in Tsallis-Switch
(Rouyer, Seldin and Cesa-Bianchi, 2021). Under loyalty points c = 0, and there are no batches.

Guarantee: none is proved.
"""

import math
from typing import NamedTuple

import numpy as np

from agents.algorithms._parts.anytime_bounds import (
    switching_cost_so_far,
    switching_costs,
    why_not_counting_plays,
)
from agents.algorithms._parts.batches import (
    Batch,
    batch_average_if_over,
    is_batch_over,
    no_batch,
    start_batch,
)
from agents.algorithms.adversarial._tsallis import Tsallis, add_tsallis_loss, no_draws, tsallis_draw
from agents.compiled import Algorithm, Floats, kernel
from fidelity_gym import Problem


class AnytimeTsallis(NamedTuple):
    cumulative: Floats
    switching_costs: Floats
    tsallis: Tsallis  # its losses and draws are in units of the present batch
    batch: Batch
    batch_total: Floats


def start(problem: Problem) -> AnytimeTsallis:
    costs, tsallis = switching_costs(problem), no_draws(problem.n_arms)
    return AnytimeTsallis(problem.cumulative, costs, tsallis, no_batch(), np.zeros(1))


@kernel
def choose(state: AnytimeTsallis, t: int, key: int) -> int:
    if is_batch_over(state.batch, t):
        losses, draws = state.tsallis.losses, state.tsallis.draws
        cube = switching_cost_so_far(state.switching_costs, t) ** 2 * t / len(losses)
        length = math.ceil(cube ** (1 / 3)) if cube > 1 else 1
        rescale = (t - state.batch.first_round[0]) / length
        for j in range(len(losses)):
            losses[j] *= rescale
        draws[0] = draws[0] * rescale**2 + 1
        arm = tsallis_draw(state.tsallis, t, key)
        start_batch(state.batch, arm, t, length)
    return state.batch.arm[0]


@kernel
def learn(state: AnytimeTsallis, t: int, arm: int, base: float, reward: float, key: int) -> None:
    average = batch_average_if_over(state.batch, state.batch_total, t, base)
    if not math.isnan(average):
        first = state.batch.first_round[0]
        add_tsallis_loss(state.tsallis, arm, 1 - average, first, key)
        for j, earned in enumerate(state.cumulative):
            state.tsallis.losses[j] -= (earned[t + 1] - earned[first]) / (t + 1 - first)


ALGORITHM = Algorithm(
    "anytime-tsallis", start, choose, learn, unit_rewards=True, refuses=why_not_counting_plays
)
