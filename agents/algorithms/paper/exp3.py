"""`exp3`: EXP3 on base rewards plus each arm's average bonus (Theorem 5).

Draw from p_j ∝ exp(−eta·L_j), and add (1 − Y/2)/p_j to the played arm's L, where Y is the base
reward plus F_j(T)/T, or plus r_j/ρ_j for coupons. eta = √(ln K/(TK)), as in Theorem 11.1 of
Lattimore and Szepesvári, which the paper cites.

Guarantee: 4√(TK ln K) + K under loyalty coupons; see `bounds.exp3_coupon`. Under increasing
fidelity it has none, and by Theorems 2 and 7 no algorithm has one for every such f.

Examples:
    >>> from agents.experiments import compare
    >>> results = compare("LoyaltyCouponAdversarial-v0", ["exp3", "random"], 10)
    >>> results.summary()["regret"].round().tolist()
    [104.0, 236.0]
"""

import math
from typing import NamedTuple

from agents.algorithms._parts.exponential_weights import (
    ExponentialWeights,
    add_weighted_loss,
    draw,
    equal_weights,
    is_credible,
)
from agents.compiled import Algorithm, Floats, kernel, positive
from fidelity_gym import Problem


class Exp3(NamedTuple):
    offsets: Floats
    weights: ExponentialWeights


def start(problem: Problem, *, eta: float | None = None) -> Exp3:
    n_arms = problem.n_arms
    if eta is None:
        eta = math.sqrt(math.log(n_arms) / (problem.horizon * n_arms))
    return Exp3(problem.average_bonus, equal_weights(n_arms, positive("eta", eta)))


@kernel
def choose(state: Exp3, t: int, key: int) -> int:
    return draw(state.weights, t, key)


@kernel
def learn(state: Exp3, t: int, arm: int, base: float, reward: float, key: int) -> None:
    if is_credible(state.weights.probabilities, arm, t, key):
        add_weighted_loss(state.weights, arm, 1 - (base + state.offsets[arm]) / 2)


ALGORITHM = Algorithm("exp3", start, choose, learn, unit_rewards=True, needs_table=False)
