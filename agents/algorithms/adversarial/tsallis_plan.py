"""`tsallis-plan`: Tsallis-INF on base reward plus the bonus that a plan for the rest expects.

Base losses L are estimated as in `tsallis-inf`, and arms are drawn by L_j + t·o_j. The offsets o
are set afresh G = ⌈4T^(1/3)⌉ times, and more often at first. The remaining rounds are cut into G
shares, and a dynamic program finds their best split from the present counts, if the means stay
−L/t. o_j is then such that L_j/t + o_j is how far arm j's mean must rise for it to get a share.

If every function increases, the best plan is one arm, and −o_j is its average bonus from here on.
What past plays add to that is capped at 1.5·T^(−1/4): enough to break a tie for good, while a
rival that turns out clearly better still takes over.

Guarantee: none. It is for the functions under which no player can have one.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from agents.algorithms._parts.count_plan import max_plus_convolve
from agents.algorithms._parts.tsallis import add_tsallis_loss, tsallis_draw
from agents.compiled import Algorithm, Floats, Ints, compiled, kernel
from fidelity_gym import Problem


class TsallisPlan(NamedTuple):
    shares: int
    is_increasing: bool
    cumulative: Floats
    history: Any
    losses: Floats
    offsets: Floats
    scores: Floats
    weights: Floats
    margin: Floats
    replan_at: Ints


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
    )


@kernel
def choose(state: TsallisPlan, t: int, key: int) -> int:
    if t >= state.replan_at[0]:
        if state.is_increasing:
            _favour_loyal_arms(state, t)
        else:
            _favour_planned_arms(state, t)
        state.replan_at[0] = t + 1 + min(t // 8, state.cumulative.shape[1] // state.shares)
    for arm in range(len(state.scores)):
        state.scores[arm] = state.losses[arm] + t * state.offsets[arm]
    return tsallis_draw(state.scores, t + 1, state.margin, state.weights, t, key)


@kernel
def learn(state: TsallisPlan, t: int, arm: int, base: float, reward: float, key: int) -> None:
    state.history.advance(arm)
    add_tsallis_loss(state.losses, t + 1, state.weights, arm, 1 - base)


@kernel
def _favour_loyal_arms(state: TsallisPlan, t: int) -> None:
    horizon = state.cumulative.shape[1] - 1
    for arm, plays in enumerate(state.history.plays):
        earned, left = state.cumulative[arm], horizon - t
        ahead = (earned[plays + left] - earned[plays]) / left
        state.offsets[arm] = -min(ahead, earned[left] / left + 1.5 * horizon**-0.25)


@compiled
def _favour_planned_arms(state: TsallisPlan, t: int) -> None:
    n_arms, left = len(state.losses), state.cumulative.shape[1] - 1 - t
    shares = min(state.shares, left)
    gains, others = np.empty((n_arms, shares + 1)), np.empty(shares + 1)
    for arm, plays in enumerate(state.history.plays):
        state.offsets[arm] = mean = -state.losses[arm] / max(t, 1)
        for n in range(shares + 1):
            bonuses = state.cumulative[arm, plays + n * left // shares]
            gains[arm, n] = mean * n * left / shares + bonuses
    # The most that n shares earn on the first j arms, and on the last j.
    firsts, lasts = np.full((2, n_arms + 1, shares + 1), -np.inf)
    firsts[0, 0] = lasts[0, 0] = 0.0
    for j in range(n_arms):
        max_plus_convolve(firsts[j], gains[j], firsts[j + 1])
        max_plus_convolve(lasts[j], gains[n_arms - 1 - j], lasts[j + 1])
    for arm in range(n_arms):
        max_plus_convolve(firsts[arm], lasts[n_arms - 1 - arm], others)
        rise = np.inf
        for n in range(1, shares + 1):
            shortfall = firsts[n_arms, shares] - gains[arm, n] - others[shares - n]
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
