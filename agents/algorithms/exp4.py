"""`exp4`: exponential weights over mixtures of arms, exactly and in polynomial time (section 4.3).

The experts are the lattice q = n/D with Σn_j = D and D = ⌈K/(2·epsilon)⌉. An expert's loss a round
is Σ q_j·ℓ_j − h(q), where ℓ is the importance-weighted base loss and h(q) = Σ F_j(T·q_j)/T, with F
interpolated linearly. The arm is drawn from the experts' weighted mean. The defaults are
epsilon = (K + 1)/√(2T) and eta = √(ln(1/epsilon)/(2T)).

An expert's weight is a product Π g_j(n_j), so that mean follows from convolutions of the g_j in
O(KD²) a round, without listing the experts.

Guarantee: mean regret Õ(K√T); see `bounds.exp4`.
Departure: the default epsilon is at most 1/2, since eta is undefined at 1.
"""

import math
from typing import NamedTuple

import numpy as np

from agents.compiled import (
    Algorithm,
    Floats,
    Ints,
    kernel,
    number,
    positive,
    read_only,
    sample,
    uniform,
)
from fidelity_gym import Problem

_NEGLIGIBLE = -60.0
"""The log of a factor g_j(n) that is too small to change any sum."""


class Exp4(NamedTuple):
    eta: float
    bonuses: Floats  # F_j(Tn/D)/T
    losses: Floats
    shares: Floats  # q
    mode: Ints  # the heaviest expert
    factors: Floats  # g_j(n), for n in supports[j]
    supports: Ints
    before: Floats  # before[j, s]: the weight of giving s units to the arms before j
    after: Floats  # two such rows for the arms after j, and one for the units that j gets


def start(problem: Problem, *, epsilon: float | None = None, eta: float | None = None) -> Exp4:
    n_arms, horizon = problem.n_arms, problem.horizon
    if epsilon is None:
        epsilon = min((n_arms + 1) / math.sqrt(2 * horizon), 0.5)
    units = math.ceil(n_arms / (2 * number("epsilon", epsilon, 1e-5, 0.999)))
    if eta is None:
        eta = math.sqrt(math.log(1 / epsilon) / (2 * horizon))
    plays, grid = np.arange(horizon + 1), np.linspace(0, horizon, units + 1)
    bonuses = np.array([np.interp(grid, plays, row) for row in problem.cumulative]) / horizon
    return Exp4(
        positive("eta", eta),
        read_only(bonuses),
        np.zeros(n_arms),
        np.full(n_arms, 1 / n_arms),
        np.bincount(np.arange(units) % n_arms, minlength=n_arms),
        np.zeros((n_arms, units + 1)),
        np.zeros((n_arms, 2), np.int64),
        np.zeros((n_arms, units + 1)),
        np.zeros((3, units + 1)),
    )


@kernel
def choose(state: Exp4, t: int, key: int) -> int:
    return sample(state.shares, uniform(key, t, 0))


@kernel
def learn(state: Exp4, t: int, arm: int, base: float, reward: float, key: int) -> None:
    state.losses[arm] += (1 - base) / state.shares[arm]
    _weigh(state, t + 1, _find_mode(state, t + 1))
    _average(state)


@kernel
def _slope(state: Exp4, rounds: int, arm: int, n: int) -> float:
    """ln g(n + 1) − ln g(n). It falls with n, because F is concave."""
    bonus = state.bonuses[arm, n + 1] - state.bonuses[arm, n]
    return state.eta * (rounds * bonus - state.losses[arm] / (state.bonuses.shape[1] - 1))


@kernel
def _find_mode(state: Exp4, rounds: int) -> float:
    """Move units between arms until the expert is the heaviest. Returns the marginal slope."""
    mode, units = state.mode, state.bonuses.shape[1] - 1
    while True:
        taker = giver = 0
        gain, loss = -np.inf, np.inf
        for arm in range(len(mode)):
            if mode[arm] < units and _slope(state, rounds, arm, mode[arm]) > gain:
                taker, gain = arm, _slope(state, rounds, arm, mode[arm])
            if mode[arm] > 0 and _slope(state, rounds, arm, mode[arm] - 1) < loss:
                giver, loss = arm, _slope(state, rounds, arm, mode[arm] - 1)
        if gain <= loss + 1e-9 or taker == giver:
            return (gain + loss) / 2
        mode[taker] += 1
        mode[giver] -= 1


@kernel
def _weigh(state: Exp4, rounds: int, tilt: float) -> None:
    """Fill the factors, scaled by e^(−tilt·n). That changes no ratio, and makes each peak at 1."""
    units = state.bonuses.shape[1] - 1
    for arm in range(len(state.mode)):
        low = high = state.mode[arm]
        state.factors[arm, low] = 1.0
        log_low = log_high = 0.0
        while high < units and log_high > _NEGLIGIBLE:
            log_high += _slope(state, rounds, arm, high) - tilt
            high += 1
            state.factors[arm, high] = math.exp(log_high)
        while low > 0 and log_low > _NEGLIGIBLE:
            low -= 1
            log_low -= _slope(state, rounds, arm, low) - tilt
            state.factors[arm, low] = math.exp(log_low)
        state.supports[arm, 0], state.supports[arm, 1] = low, high + 1


@kernel
def _average(state: Exp4) -> None:
    """q_j, from the convolution of the factors before j and that of the factors after it."""
    n_arms, size = state.factors.shape
    before, after, through, moment = state.before, state.after[0], state.after[1], state.after[2]
    before[:] = 0.0
    before[0, 0] = after[0] = 1.0
    after[1:] = 0.0
    for arm in range(n_arms - 1):
        for n in range(state.supports[arm, 0], state.supports[arm, 1]):
            _add_scaled(before[arm + 1, n:], state.factors[arm, n], before[arm])
        _rescale(before[arm + 1])
    for arm in range(n_arms - 1, -1, -1):
        through[:] = 0.0
        moment[:] = 0.0
        for n in range(state.supports[arm, 0], state.supports[arm, 1]):
            _add_scaled(through[n:], state.factors[arm, n], after)
            _add_scaled(moment[n:], n * state.factors[arm, n], after)
        weight = units = 0.0
        for s in range(size):
            weight += before[arm, s] * through[size - 1 - s]
            units += before[arm, s] * moment[size - 1 - s]
        state.shares[arm] = units / (weight * (size - 1))
        _rescale(through)
        after, through = through, after


@kernel
def _add_scaled(target: Floats, scale: float, source: Floats) -> None:
    for i in range(len(target)):
        target[i] += scale * source[i]


@kernel
def _rescale(row: Floats) -> None:
    """With many arms, the number of experts alone would overflow."""
    scale = 1 / row.sum()
    for i in range(len(row)):
        row[i] *= scale


ALGORITHM = Algorithm("exp4", start, choose, learn, ("decreasing loyalty",))
