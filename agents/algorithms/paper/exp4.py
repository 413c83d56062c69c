"""`exp4`: exponential weights over mixtures of arms, exactly and in polynomial time (Theorem 3).

The experts are the lattice q = n/D with Σn_j = D and D = ⌈K/(2·epsilon)⌉. An expert's loss a round
is Σ q_j·ℓ_j − h(q), where ℓ is the importance-weighted base loss and h(q) = Σ F_j(T·q_j)/T, with F
interpolated linearly. The arm is drawn from the experts' weighted mean. The defaults are
epsilon = (K + 1)/√(2T) and eta = √(ln(1/epsilon)/(2T)).

An expert's weight is a product Π g_j(n_j), so that mean follows from convolutions of the g_j in
O(KD²) a round, without listing the experts. At the defaults D ≈ max(K, √(T/2)), so a round costs
O(KT) with few arms and O(K³) with many. It warns before a long wait; `gradient-exp3` costs O(K).

Guarantee: mean regret Õ(K√T); see `bounds.exp4`.
Departure: the default epsilon is at most 1/2, since eta is undefined at 1.

Examples:
    >>> from agents.experiments import compare
    >>> results = compare("LoyaltyDecreasingAdversarial-v0", ["exp4", "random"], 10)
    >>> results.summary()["regret"].round().tolist()
    [-1.0, 12.0]
"""

import math
import warnings
from typing import NamedTuple

import numpy as np

from agents.algorithms._parts.exponential_weights import is_credible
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
    unsigned,
)
from fidelity_gym import Problem

_NEGLIGIBLE = -40.0
"""The log of a factor g_j(n) that is too small to change any sum."""

_SLOW_STEPS = 2 * 10**10
"""The T·K·D² at which an episode takes several seconds."""

_TAYLOR = tuple(1 / math.factorial(k) for k in range(9, -1, -1))


class Exp4(NamedTuple):
    eta: float
    bonuses: Floats  # F_j(Tn/D)/T
    losses: Floats
    shares: Floats  # q, the probability of each arm
    mode: Ints  # the n of the expert with the largest weight
    factors: Floats  # g_j(n), for n in supports[j]
    supports: Ints
    before: Floats  # before[j, s]: the weight of giving s units to the arms before j
    after: Floats  # the same for one j and the arms after it, and spare rows


def start(problem: Problem, *, epsilon: float | None = None, eta: float | None = None) -> Exp4:
    n_arms, horizon = problem.n_arms, problem.horizon
    if epsilon is None:
        epsilon = min((n_arms + 1) / math.sqrt(2 * horizon), 0.5)
    units = math.ceil(n_arms / (2 * number("epsilon", epsilon, 1e-5, 0.999)))
    if eta is None:
        eta = math.sqrt(math.log(1 / epsilon) / (2 * horizon))
    if horizon * n_arms * units**2 > _SLOW_STEPS:
        warnings.warn(
            f"exp4 takes up to {horizon * n_arms * units**2:.0e} steps for each seed at "
            f"n_arms={n_arms}, horizon={horizon}, which is seconds to hours; gradient-exp3 solves "
            "the same problem in K steps a round",
            stacklevel=2,
        )
    plays, grid = np.arange(horizon + 1), np.linspace(0, horizon, units + 1)
    bonuses = np.array([np.interp(grid, plays, row) for row in problem.cumulative]) / horizon
    return Exp4(
        eta=positive("eta", eta),
        bonuses=read_only(bonuses),
        losses=np.zeros(n_arms),
        shares=np.full(n_arms, 1 / n_arms),
        mode=np.bincount(np.arange(units) % n_arms, minlength=n_arms),
        factors=np.zeros((n_arms, units + 1)),
        supports=np.zeros((n_arms, 2), np.int64),
        before=np.zeros((n_arms, units + 1)),
        after=np.zeros((3, units + 1)),
    )


@kernel
def choose(state: Exp4, t: int, key: int) -> int:
    return sample(state.shares, uniform(key, t, 0))


@kernel
def learn(state: Exp4, t: int, arm: int, base: float, reward: float, key: int) -> None:
    if is_credible(state.shares, arm, t, key):
        state.losses[arm] += (1 - base) / state.shares[arm]
    _fill_factors(state, t + 1, _find_mode(state, t + 1))
    _fill_shares(state)


@kernel
def _slope(state: Exp4, rounds: int, arm: int, n: int) -> float:
    """ln g(n + 1) − ln g(n). It falls with n, because F is concave."""
    bonus = state.bonuses[arm, n + 1] - state.bonuses[arm, n]
    return state.eta * (rounds * bonus - state.losses[arm] / (state.bonuses.shape[1] - 1))


@kernel
def _find_mode(state: Exp4, rounds: int) -> float:
    """Move units between arms until `mode` has the largest weight. Returns the marginal slope."""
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
def _fill_factors(state: Exp4, rounds: int, tilt: float) -> None:
    """Fill the factors, scaled by e^(−tilt·n). That changes no ratio, and makes each peak at 1."""
    units = state.bonuses.shape[1] - 1
    for arm, mode in enumerate(state.mode):
        factors, bonuses = state.factors[arm], state.bonuses[arm]
        weight, price = state.eta * rounds, state.eta * state.losses[arm] / units + tilt
        peak = bonuses[mode]
        for n in range(units + 1):
            factors[n] = _exp(weight * (bonuses[n] - peak) - price * np.int32(n - mode))
        low, high = 0, units + 1
        while factors[low] == 0:
            low += 1
        while factors[high - 1] == 0:
            high -= 1
        state.supports[arm, 0], state.supports[arm, 1] = low, high


@kernel
def _exp(x: float) -> float:
    """e^x for x ≤ 0, or 0 if it is negligible. Unlike `math.exp`, it runs on several x at once."""
    y, power = max(x, _NEGLIGIBLE) / 128, 0.0
    for coefficient in _TAYLOR:
        power = power * y + coefficient
    for _ in range(7):
        power *= power
    return power if x > _NEGLIGIBLE else 0.0


@kernel
def _fill_shares(state: Exp4) -> None:
    """q, from the mean number of units that the arms before each j get between them."""
    n_arms, size = state.factors.shape
    before, after, spare = state.before, state.after[0], state.after[1]
    for n in range(size):
        before[1, n], after[n] = state.factors[0, n], state.factors[-1, n]
    for arm in range(1, n_arms - 1):
        _convolve(state, arm, before[arm], before[arm + 1])
    through = 1.0  # the share of this arm and all before it
    for arm in range(n_arms - 1, 0, -1):
        weight = units = 0.0
        for s in range(size):
            term = before[arm, s] * after[unsigned(size - 1 - s)]
            weight, units = weight + term, units + s * term
        earlier = min(units / (weight * (size - 1)), through)
        state.shares[arm], through = through - earlier, earlier
        if arm > 1:
            _convolve(state, arm - 1, after, spare)
            after, spare = spare, after
    state.shares[0] = through


@kernel
def _convolve(state: Exp4, arm: int, source: Floats, target: Floats) -> None:
    """Fill `target` with a multiple of `source` convolved with the arm's factors."""
    factors, (n, stop) = state.factors[arm], state.supports[arm]
    target[:] = 0.0
    while n + 4 <= stop:  # four at a time, since storing costs more than multiplying
        a, b, c, d = factors[n], factors[n + 1], factors[n + 2], factors[n + 3]
        target[n] += a * source[0]
        target[n + 1] += a * source[1] + b * source[0]
        target[n + 2] += a * source[2] + b * source[1] + c * source[0]
        rest = target[n + 3 :]
        for i in range(len(rest)):
            later = a * source[unsigned(i + 3)] + b * source[unsigned(i + 2)]
            rest[i] += later + (c * source[unsigned(i + 1)] + d * source[i])
        n += 4
    for last in range(n, stop):
        for i in range(len(target) - last):
            target[unsigned(last + i)] += factors[last] * source[i]
    if arm % 8 == 0:  # with many arms, the number of experts alone would overflow
        scale = 1 / target.sum()
        for i in range(len(target)):
            target[i] *= scale


ALGORITHM = Algorithm("exp4", start, choose, learn, ("decreasing loyalty",), unit_rewards=True)
