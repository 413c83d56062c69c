"""`lazy-ewa`: the lazy exponentially weighted forecaster over periodic plans (Theorem 10).

The first round, and each later one with probability epsilon, explores: it plays a uniformly random
arm. Every plan that would have played that arm gets the loss (K/epsilon)·(2 − X − b), where X is
the base reward and b the plan's bonus in that round. After exploring, it draws a plan with weight
exp(−eta·loss), and follows it until it next explores. The defaults are
eta = (ln(K²(T − 1))/(2TK))^(2/3) and epsilon = min(1, K√eta).

Guarantee: Õ((KT)^(2/3)) against the best periodic plan on an oblivious table, with `repair` on; see
`bounds.lazy_ewa_repaired` and docs/proofs.md. Theorem 10 claims that rate in strong regret, where
it is false with or without `repair`; see docs/paper.md.
Revision 2: `repair` is on. Revision 1 had none.

Departures (`repair=False, max_period=T` is the printed algorithm, but for k ≠ i):

- With `repair`, it rests once if a streak longer than the plan's would cost it more than 1 of
  bonus, and b replaces the plan's average bonus Φ.
- Periods run to `max_period` (default ⌈T^(1/3)⌉), beside the single-arm plans. A longer period
  earns at most 4T/max_period + max_period more, so the rate is kept.

Examples:
    >>> from agents.experiments import compare
    >>> results = compare("SubscriptionDecreasingAdversarial-v0", ["lazy-ewa", "random"], 10)
    >>> results.summary()["regret"].round().tolist()
    [175.0, 182.0]
"""

import math
from typing import Any, NamedTuple

import numpy as np

from agents.algorithms._parts.periodic_experts import (
    MAIN,
    REST,
    PeriodicExperts,
    exponentiate,
    follow_plan,
    periodic_experts,
)
from agents.compiled import (
    Algorithm,
    Floats,
    Ints,
    flag,
    kernel,
    periodic_arm,
    positive,
    sample,
    uniform,
)
from fidelity_gym import Problem


class LazyEwa(NamedTuple):
    eta: float
    epsilon: float
    n_arms: int
    experts: PeriodicExperts
    log_weights: Floats
    weights: Floats
    plan: Ints  # its number among the experts; −1 after an exploration
    repair: bool
    history: Any


def start(
    problem: Problem,
    *,
    eta: float | None = None,
    epsilon: float | None = None,
    max_period: int | None = None,
    repair: bool = True,
) -> LazyEwa:
    n_arms, horizon = problem.n_arms, problem.horizon
    if eta is None:
        eta = (math.log(n_arms**2 * max(horizon - 1, 1)) / (2 * horizon * n_arms)) ** (2 / 3)
    eta = positive("eta", eta)
    epsilon = (
        min(1.0, n_arms * math.sqrt(eta)) if epsilon is None else positive("epsilon", epsilon, 1)
    )
    experts = periodic_experts(problem, max_period)
    size = experts.bonuses.size
    return LazyEwa(
        eta=eta,
        epsilon=epsilon,
        n_arms=n_arms,
        experts=experts,
        log_weights=np.zeros(size),
        weights=np.zeros(size),
        plan=np.full(1, -1),
        repair=flag("repair", repair),
        history=problem.history(),
    )


@kernel
def _explores(state: LazyEwa, t: int, key: int) -> bool:
    return t == 0 or uniform(key, t, 1) < state.epsilon


@kernel
def choose(state: LazyEwa, t: int, key: int) -> int:
    if _explores(state, t, key):
        return int(uniform(key, t, 0) * state.n_arms)
    if state.plan[0] < 0:
        total = exponentiate(state.log_weights, state.weights)
        state.plan[0] = sample(state.weights, uniform(key, t, 0) * total)
    return follow_plan(state.experts, state.plan[0], t, state.history, state.repair)


@kernel
def learn(state: LazyEwa, t: int, arm: int, base: float, reward: float, key: int) -> None:
    state.history.advance(arm)
    if not _explores(state, t, key):
        return
    state.plan[0] = -1
    rate, n_pairs = state.eta * state.n_arms / state.epsilon, len(state.experts.pairs)
    for i, m in enumerate(state.experts.periods):
        role = periodic_arm(MAIN, REST, m, t)
        bonus = state.experts.fidelity[arm, 0 if role == REST else t % (m + 1)]
        for other in range(state.n_arms):
            if other != arm:
                main, rest = (arm, other) if role == MAIN else (other, arm)
                j = main * (state.n_arms - 1) + rest - (rest > main)  # the row of `pairs`
                loss = 2 - base - (bonus if state.repair else state.experts.bonuses[i, j])
                state.log_weights[i * n_pairs + j] -= rate * loss


ALGORITHM = Algorithm(
    "lazy-ewa", start, choose, learn, ("decreasing subscription",), unit_rewards=True, revision=2
)
