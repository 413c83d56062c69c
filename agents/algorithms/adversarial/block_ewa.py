"""`block-ewa`: exponential weights over periodic plans, in blocks, learning from every round.

Every `block` rounds, draw a plan with weight  prior·exp(eta·(t·Φ − loss))  and follow it. Φ, the
plan's bonus a round, is known and needs no estimate. Each round charges (1 − X)/(q + gamma) to all
plans that play the same arm then, where q is their total probability and gamma = eta·block/2 is
implicit exploration. The prior on period m is 1/(m(m + 1)), and 1/2 on single arms.

block = ⌈T^(1/3)/4⌉ and eta = 2√(ln(2K²)/(block·KT)) have the orders that balance a switch of plan
against the variance of a block, for Õ(T^(2/3)). Their constants are tuned, so there is no proved
guarantee. Periods run to `max_period`, as in `lazy-ewa`.

Like `lazy-ewa`, it rests once when its own streak has outrun the plan's, and learns nothing from
that round. `repair=False` never does, and then changing plans can put off every rest.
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
    read_only,
    sample,
    uniform,
    whole,
)
from fidelity_gym import Problem


class BlockEwa(NamedTuple):
    eta: float
    block: int
    plans: PeriodicExperts
    log_priors: Floats
    losses: Floats  # [period, role, arm]: the arm's loss as main arm (role 0) or resting arm (1)
    chances: Floats  # the same layout: the probability of a plan with that arm in that role
    roles: Ints
    log_weights: Floats
    weights: Floats
    plan: Ints
    repair: bool
    history: Any


def start(
    problem: Problem,
    *,
    eta: float | None = None,
    block: int | None = None,
    max_period: int | None = None,
    repair: bool = True,
) -> BlockEwa:
    n_arms, horizon = problem.n_arms, problem.horizon
    block = math.ceil(horizon ** (1 / 3) / 4) if block is None else whole("block", block, 1)
    if eta is None:
        eta = 2 * math.sqrt(math.log(2 * n_arms**2) / (block * n_arms * horizon))
    experts = plans(problem, max_period)
    periods, size = np.append(experts.periods[:-1], 1.0), experts.bonuses.size
    return BlockEwa(
        positive("eta", eta),
        block,
        experts,
        read_only(-np.log(periods * (periods + 1))),
        np.zeros((len(periods), 2, n_arms)),
        np.zeros((len(periods), 2, n_arms)),
        np.zeros(len(periods), np.int64),
        np.zeros(size),
        np.zeros(size),
        np.zeros(1, np.int64),
        flag("repair", repair),
        problem.history(),
    )


@kernel
def choose(state: BlockEwa, t: int, key: int) -> int:
    if t % state.block == 0:
        pairs, losses = state.plans.pairs, state.losses
        for i in range(len(losses)):
            for j in range(len(pairs)):
                loss = losses[i, 0, pairs[j, 0]] + losses[i, 1, pairs[j, 1]]
                gain = t * state.plans.bonuses[i, j] - loss
                state.log_weights[i * len(pairs) + j] = state.log_priors[i] + state.eta * gain
        total = exponentiate(state.log_weights, state.weights)
        state.plan[0] = sample(state.weights, uniform(key, t, 0) * total)
        state.chances[:] = 0.0
        for i in range(len(losses)):
            for j in range(len(pairs)):
                chance = state.weights[i * len(pairs) + j] / total
                state.chances[i, 0, pairs[j, 0]] += chance
                state.chances[i, 1, pairs[j, 1]] += chance
    if state.repair:
        return rested_arm(state.plans, state.plan[0], t, state.history)
    return plan_arm(state.plans, state.plan[0], t)


@kernel
def learn(state: BlockEwa, t: int, arm: int, base: float, reward: float, key: int) -> None:
    state.history.advance(arm)
    if state.repair and arm != plan_arm(state.plans, state.plan[0], t):
        return
    chance = state.eta * state.block / 2
    for i, m in enumerate(state.plans.periods):
        state.roles[i] = periodic_arm(0, 1, m, t)
        chance += state.chances[i, state.roles[i], arm]
    for i, role in enumerate(state.roles):
        state.losses[i, role, arm] += (1 - base) / chance


ALGORITHM = Algorithm(
    "block-ewa", start, choose, learn, ("decreasing subscription",), unit_rewards=True, revision=2
)
