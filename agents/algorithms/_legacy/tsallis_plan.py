"""`tsallis-plan`: Tsallis-INF on base reward plus the bonus that a plan for the rest expects.

Base losses L are estimated as in `tsallis-inf`, and arms are drawn by L_j + t·o_j. The offsets o
are set afresh G = ⌈4T^(1/3)⌉ times, and more often at first. To set them, take the means to be
−L/t, cut the remaining rounds into G shares, and find the best split of the shares among the arms.
Then L_j/t + o_j is how far arm j's mean would have to rise for it to get a share.

If every function increases, the best plan is one arm, and −o_j is its average bonus from here on.
What past plays add to that is capped at 1.5·T^(−1/4). That is enough to settle on one of two equal
arms, while a rival that turns out clearly better still takes over.

Guarantee: none.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from agents.algorithms.adversarial._tsallis import Tsallis, add_tsallis_loss, tsallis_draw
from agents.compiled import Algorithm, Floats, Ints, compiled, kernel
from fidelity_gym import Problem
from fidelity_gym._core import max_plus_convolve


class TsallisPlan(NamedTuple):
    shares: int  # G
    is_increasing: bool
    cumulative: Floats
    history: Any
    losses: Floats
    offsets: Floats
    scores: Floats  # L + t·o
    weights: Floats
    margin: Floats
    replan_at: Ints
    draws: Floats


def start(problem: Problem) -> TsallisPlan:
    losses, offsets, scores, weights = np.zeros((4, problem.n_arms))
    return TsallisPlan(
        math.ceil(4 * problem.horizon ** (1 / 3)),
        problem.is_all("increasing"),
        problem.cumulative,
        problem.history(),
        losses,
        offsets,
        scores,
        weights,
        np.zeros(1),
        np.zeros(1, np.int64),
        np.zeros(1),
    )


@kernel
def choose(state: TsallisPlan, t: int, key: int) -> int:
    if t >= state.replan_at[0]:
        if state.is_increasing:
            _offsets_for_staying(state, t)
        else:
            _offsets_for_best_split(state, t)
        state.replan_at[0] = t + 1 + min(t // 8, state.cumulative.shape[1] // state.shares)
    for arm in range(len(state.scores)):
        state.scores[arm] = state.losses[arm] + t * state.offsets[arm]
    state.draws[0] = t + 1
    return tsallis_draw(Tsallis(state.scores, state.weights, state.draws, state.margin), t, key)


@kernel
def learn(state: TsallisPlan, t: int, arm: int, base: float, reward: float, key: int) -> None:
    state.history.advance(arm)
    state.draws[0] = t + 1
    tsallis = Tsallis(state.losses, state.weights, state.draws, state.margin)
    add_tsallis_loss(tsallis, arm, 1 - base, t, key)


@kernel
def _offsets_for_staying(state: TsallisPlan, t: int) -> None:
    horizon = state.cumulative.shape[1] - 1
    for arm, plays in enumerate(state.history.plays):
        earned, left = state.cumulative[arm], horizon - t
        ahead = (earned[plays + left] - earned[plays]) / left
        state.offsets[arm] = -min(ahead, earned[left] / left + 1.5 * horizon**-0.25)


@compiled
def _offsets_for_best_split(state: TsallisPlan, t: int) -> None:
    n_arms, left = len(state.losses), state.cumulative.shape[1] - 1 - t
    shares = min(state.shares, left)
    gains, without_arm = np.empty((n_arms, shares + 1)), np.empty(shares + 1)
    for arm, plays in enumerate(state.history.plays):
        state.offsets[arm] = mean = -state.losses[arm] / max(t, 1)
        for n in range(shares + 1):
            bonuses = state.cumulative[arm, plays + n * left // shares]
            gains[arm, n] = mean * n * left / shares + bonuses
    # The most that n shares earn on the first j arms, and on the last j.
    on_first, on_last = np.full((2, n_arms + 1, shares + 1), -np.inf)
    on_first[0, 0] = on_last[0, 0] = 0.0
    for j in range(n_arms):
        max_plus_convolve(on_first[j], gains[j], on_first[j + 1])
        max_plus_convolve(on_last[j], gains[n_arms - 1 - j], on_last[j + 1])
    for arm in range(n_arms):
        max_plus_convolve(on_first[arm], on_last[n_arms - 1 - arm], without_arm)
        rise = np.inf
        for n in range(1, shares + 1):
            shortfall = on_first[n_arms, shares] - gains[arm, n] - without_arm[shares - n]
            rise = min(rise, shortfall * shares / (n * left))
        state.offsets[arm] += rise


ALGORITHM = Algorithm(
    "tsallis-plan",
    start,
    choose,
    learn,
    ("general loyalty", "increasing window"),
    unit_rewards=True,
)
