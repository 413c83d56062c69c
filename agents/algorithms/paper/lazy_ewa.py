"""`lazy-ewa`: the lazy exponentially weighted forecaster over periodic plans (section 7.3).

The first round, and each later one with probability epsilon, plays a uniformly random arm. Every
plan that would have played it is charged (K/epsilon)·(2 − X − b), where b is the plan's bonus in
that round. The next other round draws a plan with weight exp(−eta·loss), and follows it until the
next exploration. eta = (ln(K²(T − 1))/(2TK))^(2/3) and epsilon = min(1, K√eta).

Guarantee: none. Theorem 10 claims Õ((KT)^(2/3)), which is `bounds.lazy_ewa`; see docs/paper.md.
Departures: as printed, its regret can be linear. So, without a proof, it rests once when its own
streak has outrun the plan's, and b replaces the plan's average bonus Φ. `repair=False` undoes both.
k ≠ i. Periods run to `max_period` (default ⌈T^(1/3)⌉), plus the single-arm plans; a longer period
earns at most O(T/max_period) more, so the rate is kept. `repair=False, max_period=T` is the printed
algorithm. The bound's true minimiser is epsilon = √(2K·eta).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from agents.algorithms._parts.periodic_experts import (
    PeriodicExperts,
    exponentiate,
    plan_arm,
    plans,
    rested_arm,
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
    plans: PeriodicExperts
    log_weights: Floats
    weights: Floats
    plan: Ints  # −1 after an exploration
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
    experts = plans(problem, max_period)
    size = experts.bonuses.size
    return LazyEwa(
        eta,
        epsilon,
        n_arms,
        experts,
        np.zeros(size),
        np.zeros(size),
        np.full(1, -1),
        flag("repair", repair),
        problem.history(),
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
    if state.repair:
        return rested_arm(state.plans, state.plan[0], t, state.history)
    return plan_arm(state.plans, state.plan[0], t)


@kernel
def learn(state: LazyEwa, t: int, arm: int, base: float, reward: float, key: int) -> None:
    state.history.advance(arm)
    if not _explores(state, t, key):
        return
    state.plan[0] = -1
    rate, pairs = state.eta * state.n_arms / state.epsilon, state.plans.pairs
    for i, m in enumerate(state.plans.periods):
        role = periodic_arm(0, 1, m, t)
        bonus = state.plans.fidelity[arm, 0 if role else t % (m + 1)]
        for j in range(len(pairs)):
            if pairs[j, role] == arm:
                loss = 2 - base - (bonus if state.repair else state.plans.bonuses[i, j])
                state.log_weights[i * len(pairs) + j] -= rate * loss


ALGORITHM = Algorithm(
    "lazy-ewa", start, choose, learn, ("decreasing subscription",), unit_rewards=True, revision=2
)
