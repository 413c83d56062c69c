"""`block-exp4`: EXP4 over periodic plans, in blocks. It learns from every round, unlike `lazy-ewa`.

Every `block` rounds, draw a plan (i, k, m) with weight  prior·exp(eta·(bonus − loss))  and follow
it. `bonus` is exactly what the plan has collected so far. Each round adds (1 − X)/(q + gamma) to
the `loss` of all plans that play the same arm then, where X is the base reward, q is the total
probability of those plans, and gamma = eta·block/2. If a streak longer than the plan's would cost
the player more than 1 of bonus, it rests once, and learns nothing from that round.

A plan's weight is a factor for its main arm times one for its resting arm, so the plans are never
listed. With M periods, a block costs O(MK) and a round O(M).

The defaults are block = ⌈(T/K)^(1/3)/2⌉, eta = 2√(ln(2K²)/(block·KT)) and max_period = ⌈T^(1/3)⌉.

Guarantee: if every f_j is non-increasing and the table is oblivious, expected regret against the
best periodic plan is Õ(K^(1/3)·T^(2/3)). `bounds.block_exp4` is the bound; docs/proofs.md has the
proof. It says nothing of strong regret, which the paper's Theorem 10 is about.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from agents.algorithms._parts.periodic_experts import (
    MAIN,
    REST,
    PeriodicPlan,
    arm_of_plan,
    exponentiate,
    joining_arm,
    log_period_priors,
    no_plan,
    plan_periods,
    set_plan,
)
from agents.compiled import (
    Algorithm,
    Floats,
    Ints,
    copy_history,
    kernel,
    periodic_arm,
    periodic_bonuses,
    positive,
    sample,
    uniform,
    whole,
)
from fidelity_gym import Problem


class BlockExp4(NamedTuple):
    """The tables have a row for each role, and a column for each (period, arm)."""

    eta: float
    block: int
    fidelity: Floats
    cumulative: Floats
    periods: Ints
    log_priors: Floats
    losses: Floats
    log_factors: Floats  # a plan's log weight is the sum of its two
    log_weights: Floats  # of all plans with that period that have that arm in that role
    probabilities: Floats  # the same, normalised
    rest_weights: Floats  # room for drawing the resting arm
    plan: PeriodicPlan
    history: Any


def start(
    problem: Problem,
    *,
    eta: float | None = None,
    block: int | None = None,
    max_period: int | None = None,
) -> BlockExp4:
    n_arms, horizon = problem.n_arms, problem.horizon
    if block is None:
        block = math.ceil((horizon / n_arms) ** (1 / 3) / 2)
    block = whole("block", block, 1)
    if eta is None:
        eta = 2 * math.sqrt(math.log(2 * n_arms**2) / (block * n_arms * horizon))
    periods = plan_periods(problem, max_period)
    shape = 2, len(periods) * n_arms
    return BlockExp4(
        eta=positive("eta", eta),
        block=block,
        fidelity=problem.fidelity,
        cumulative=problem.cumulative,
        periods=periods,
        log_priors=log_period_priors(periods),
        losses=np.zeros(shape),
        log_factors=np.zeros(shape),
        log_weights=np.zeros(shape),
        probabilities=np.zeros(shape),
        rest_weights=np.zeros(n_arms),
        plan=no_plan(),
        history=problem.history(),
    )


@kernel
def take_over(state: BlockExp4, history: Any, t: int) -> None:
    """Start a fresh state in round t, after plays that left `history`, with the prior's weights."""
    copy_history(history, state.history)
    n_arms = len(state.fidelity)
    for period, m in enumerate(state.periods):
        for arm in range(n_arms):
            # The bonuses that plans have collected so far must not count.
            bonuses = periodic_bonuses(state.cumulative, arm, m, t)
            for role in range(2):
                state.losses[role, period * n_arms + arm] = bonuses[role]


@kernel
def choose(state: BlockExp4, t: int, key: int) -> int:
    if t % state.block == 0 or state.plan.period[0] == 0:
        _weigh_plans(state, t)
        _draw_plan(state, t, key)
    main, rest, m = state.plan.main[0], state.plan.rest[0], state.plan.period[0]
    return joining_arm(state.fidelity, state.cumulative, state.history, main, rest, m, t)


@kernel
def _weigh_plans(state: BlockExp4, t: int) -> None:
    n_arms, factors, log_weights = len(state.fidelity), state.log_factors, state.log_weights
    for period, m in enumerate(state.periods):
        first, end = period * n_arms, (period + 1) * n_arms
        for arm in range(n_arms):
            bonuses = periodic_bonuses(state.cumulative, arm, m, t)
            for role in range(2):
                loss = state.losses[role, first + arm]
                factors[role, first + arm] = state.eta * (bonuses[role] - loss)
        for role in range(2):
            # An arm in one role may be paired with any other arm in the other role.
            _log_sums_of_others(factors[1 - role, first:end], log_weights[role, first:end])
            for column in range(first, end):
                log_weights[role, column] += factors[role, column] + state.log_priors[period]
    for role in range(2):
        total = exponentiate(log_weights[role], state.probabilities[role])
        for column in range(log_weights.shape[1]):
            state.probabilities[role, column] /= total


@kernel
def _log_sums_of_others(logs: Floats, sums: Floats) -> None:
    """sums[i] = ln Σ_{j≠i} exp(logs[j]), also where the largest term dwarfs all the others."""
    top, second = 0, -math.inf
    for i in range(1, len(logs)):
        second = max(second, min(logs[i], logs[top]))
        if logs[i] > logs[top]:
            top = i
    others = 0.0
    for i in range(len(logs)):
        if i != top:
            sums[i] = math.exp(logs[i] - second)
            others += sums[i]
    ratio = math.exp(second - logs[top])
    for i in range(len(logs)):
        if i != top:
            sums[i] = logs[top] + math.log1p(ratio * (others - sums[i]))
    sums[top] = second + math.log(others)


@kernel
def _draw_plan(state: BlockExp4, t: int, key: int) -> None:
    """The period and the main arm first, and then the resting arm."""
    n_arms, weights = len(state.fidelity), state.rest_weights
    period, main = divmod(sample(state.probabilities[MAIN], uniform(key, t, 0)), n_arms)
    for arm in range(n_arms):
        weights[arm] = -math.inf if arm == main else state.log_factors[REST, period * n_arms + arm]
    total = exponentiate(weights, weights)
    rest = sample(weights, uniform(key, t, 1) * total)
    set_plan(state.plan, main, rest, state.periods[period])


@kernel
def learn(state: BlockExp4, t: int, arm: int, base: float, reward: float, key: int) -> None:
    state.history.advance(arm)
    if arm != arm_of_plan(state.plan, t):
        return
    n_arms, gamma = len(state.fidelity), state.eta * state.block / 2
    probability = 0.0
    for period, m in enumerate(state.periods):
        probability += state.probabilities[periodic_arm(MAIN, REST, m, t), period * n_arms + arm]
    loss = (1 - base) / (probability + gamma)
    for period, m in enumerate(state.periods):
        state.losses[periodic_arm(MAIN, REST, m, t), period * n_arms + arm] += loss


ALGORITHM = Algorithm(
    "block-exp4", start, choose, learn, ("decreasing subscription",), unit_rewards=True
)
