"""`gradient-exp3`: EXP3 on the gradient of the concave total reward, in O(K) a round.

Draw from q_j ∝ exp(−eta·L_j). Add (1 − X)/q_j to the played arm's L, and
1 − f_j(min(⌊T·q_j⌋ + 1, T)) to every arm's. eta = √(2 ln K/((K + 3)T)).

Guarantee: if every f_j decreases, mean regret is at most √(2(K + 3)·T·ln K) + √(KT); docs/proofs.md
has the proof. This answers the question in the remark that ends section 4.3. Any other f_j is
replaced by the slopes of the least concave function above F_j. Each arm then adds to the bound the
largest distance between that function and its F_j.
"""

import math
from typing import NamedTuple

import numpy as np

from agents.algorithms._parts.exponential_weights import (
    ExponentialWeights,
    draw,
    equal_weights,
    is_credible,
    reweigh,
)
from agents.compiled import Algorithm, Floats, kernel, positive, read_only
from fidelity_gym import Problem


class GradientExp3(NamedTuple):
    fidelity: Floats
    weights: ExponentialWeights


def start(problem: Problem, *, eta: float | None = None) -> GradientExp3:
    n_arms = problem.n_arms
    if eta is None:
        eta = math.sqrt(2 * math.log(n_arms) / ((n_arms + 3) * problem.horizon))
    return GradientExp3(concave_slopes(problem), equal_weights(n_arms, positive("eta", eta)))


def concave_slopes(problem: Problem) -> Floats:
    """For each arm, the slopes of the least concave function above F."""
    if problem.is_all("decreasing"):
        return problem.fidelity
    from scipy.optimize import isotonic_regression  # slow to import

    fits = (isotonic_regression(f, increasing=False) for f in problem.fidelity)
    return read_only(np.array([fit.x for fit in fits]))


@kernel
def choose(state: GradientExp3, t: int, key: int) -> int:
    return draw(state.weights, t, key)


@kernel
def learn(state: GradientExp3, t: int, arm: int, base: float, reward: float, key: int) -> None:
    losses, shares = state.weights.losses, state.weights.probabilities
    horizon = state.fidelity.shape[1]
    if is_credible(shares, arm, t, key):
        losses[arm] += (1 - base) / shares[arm]
    for j in range(len(losses)):
        losses[j] += 1 - state.fidelity[j, min(int(horizon * shares[j]), horizon - 1)]
    reweigh(state.weights)


ALGORITHM = Algorithm(
    "gradient-exp3", start, choose, learn, ("general loyalty",), unit_rewards=True
)
