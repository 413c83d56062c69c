"""`block-ewa`: exponential weights over periodic plans, in blocks, learning from every round.

Every `block` rounds, draw a plan with weight  prior·exp(eta·(t·Φ − loss))  and follow it. Φ, the
plan's average bonus a round, is known and needs no estimate. Each round adds (1 − X)/(q + gamma)
to the loss of all plans that play the same arm then, where q is their total probability and
gamma = eta·block/2 is implicit exploration. The prior on period m is 1/(m(m + 1)), and 1/2 on
single arms.

block = ⌈T^(1/3)/4⌉ and eta = 2√(ln(2K²)/(block·KT)) have the orders that balance a switch of plan
against the variance of a block, for Õ(T^(2/3)). Their constants are tuned. Periods run to
`max_period`, as in `lazy-ewa`.

Like `lazy-ewa`, it rests once if a streak longer than the plan's would cost it more than 1 of
bonus, and learns nothing from that round. `repair=False` never does, and then changing plans can
put off every rest.

Guarantee: none. `block-exp4` has the plan's exact bonuses in place of t·Φ, and a proof.
Revision 2: `repair` is on. Revision 1 had none.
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
    log_period_priors,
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
    whole,
)
from fidelity_gym import Problem


class BlockEwa(NamedTuple):
    eta: float
    block: int
    experts: PeriodicExperts
    log_priors: Floats
    losses: Floats  # [period, role, arm]: the arm's estimated loss in that role
    probabilities: Floats  # the same layout: the probability of a plan with that arm in that role
    roles: Ints  # for each period, the role of the arm that its plans play in this round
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
    experts = periodic_experts(problem, max_period)
    periods, size = experts.periods, experts.bonuses.size
    return BlockEwa(
        positive("eta", eta),
        block,
        experts,
        log_period_priors(periods),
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
        _draw_plan(state, t, key)
    return follow_plan(state.experts, state.plan[0], t, state.history, state.repair)


@kernel
def _draw_plan(state: BlockEwa, t: int, key: int) -> None:
    pairs, losses = state.experts.pairs, state.losses
    for i in range(len(losses)):
        for j in range(len(pairs)):
            loss = losses[i, MAIN, pairs[j, MAIN]] + losses[i, REST, pairs[j, REST]]
            gain = t * state.experts.bonuses[i, j] - loss
            state.log_weights[i * len(pairs) + j] = state.log_priors[i] + state.eta * gain
    total = exponentiate(state.log_weights, state.weights)
    state.plan[0] = sample(state.weights, uniform(key, t, 0) * total)
    state.probabilities[:] = 0.0
    for i in range(len(losses)):
        for j in range(len(pairs)):
            probability = state.weights[i * len(pairs) + j] / total
            state.probabilities[i, MAIN, pairs[j, MAIN]] += probability
            state.probabilities[i, REST, pairs[j, REST]] += probability


@kernel
def learn(state: BlockEwa, t: int, arm: int, base: float, reward: float, key: int) -> None:
    state.history.advance(arm)
    if state.repair and arm != follow_plan(state.experts, state.plan[0], t, state.history, False):
        return
    probability = state.eta * state.block / 2
    for i, m in enumerate(state.experts.periods):
        state.roles[i] = periodic_arm(MAIN, REST, m, t)
        probability += state.probabilities[i, state.roles[i], arm]
    for i, role in enumerate(state.roles):
        state.losses[i, role, arm] += (1 - base) / probability


ALGORITHM = Algorithm(
    "block-ewa", start, choose, learn, ("decreasing subscription",), unit_rewards=True, revision=2
)
