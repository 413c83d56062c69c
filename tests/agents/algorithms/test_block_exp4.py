"""The repair of Theorem 10: each step of docs/proofs.md that a computer can check."""

import itertools
import math

import gymnasium
import numpy as np
import pytest

from agents.algorithms._parts.periodic_experts import joining_arm
from agents.experiments import compare
from fidelity_gym import Problem, regret
from fidelity_gym.regret import bounds
from fidelity_gym.rewards import Periodic, Switching
from tests.agents.algorithms.playing import chance, decays, play, softmax, table
from tests.agents.algorithms.test_exponential_weights import rested
from tests.reference import bonuses, periodic_plan

ENV = "SubscriptionDecreasingAdversarial-v0"


def join_cost(problem, before, m):
    """The worst shortfall, over all tables, of joining the plan (0, 1, m) after `before`.

    A round off the plan's arm counts as a lost base reward of 1. Gains never offset losses.
    """
    horizon, history, arms = problem.horizon, problem.history(), []
    for t in range(horizon):
        tables = problem.fidelity, problem.cumulative
        arms.append(
            before[t] if t < len(before) else joining_arm.py_func(*tables, history, 0, 1, m, t)
        )
        history.advance(arms[-1])
    plan = periodic_plan(0, 1, m, horizon)
    promised, paid = (bonuses("subscription", problem.fidelity, each) for each in (plan, arms))
    lost = np.subtract(promised, paid) + np.not_equal(plan, arms)
    return lost[len(before) :].clip(0).sum()


def test_joining_a_plan_costs_at_most_2():
    horizon, worst = 7, 0.0
    # All that matters of a history is its length, its last arm and that arm's streak.
    histories = [
        [2] * (t - streak) + [arm] * streak
        for t in range(1, horizon)
        for streak in range(1, t + 1)
        for arm in (0, 1)
    ]
    falling = itertools.combinations_with_replacement((1.0, 0.45, 0.0), horizon)
    for f, rest_pays in itertools.product(map(np.array, falling), (0, 1)):
        problem = Problem("subscription", [f, rest_pays * f, f])
        for before, m in itertools.product(histories, range(1, horizon + 1)):
            worst = max(worst, join_cost(problem, before, m))
    assert 1.5 < worst <= 2


@pytest.mark.parametrize("longest", [4, 8, 16])
def test_short_periods_lose_at_most_the_stated_amount(longest):
    horizon = 400
    for cliff in (longest, longest + 1, 3 * longest, 150):
        problem = Problem("subscription", [1.0 * (np.arange(horizon) < cliff)] * 2)
        # The table pays exactly the plan that rests at the cliff.
        base = np.eye(2)[list(periodic_plan(0, 1, cliff, horizon))]
        short = regret.total_reward(problem, base, periodic_plan(0, 1, longest, horizon))
        assert regret.best_periodic(problem, base).value - short <= 4 * horizon / longest + longest


def listed_block_exp4(base, fidelity, periods, block, eta):
    """The algorithm of docs/proofs.md, with a weight for every plan."""
    horizon, n_arms = base.shape
    triples = [(i, k, m) for m in periods for i, k in itertools.permutations(range(n_arms), 2)]
    plans = np.array([periodic_plan(*triple, horizon) for triple in triples])
    paid = np.array([bonuses("subscription", fidelity, list(plan)) for plan in plans])
    priors = np.array([1 / 2 if m == horizon else 1 / (m * (m + 1)) for _, _, m in triples])
    gains, arms = np.zeros(len(triples)), []
    for t in range(horizon):
        if t % block == 0:
            p = softmax(np.log(priors) + eta * gains)
            # One uniform number picks the period and the main arm, and another the resting arm.
            rows = p.reshape(-1, n_arms - 1)
            row = np.searchsorted(rows.sum(axis=1).cumsum(), chance(t))
            column = np.searchsorted(rows[row].cumsum() / rows[row].sum(), chance(t, 1))
            drawn = row * (n_arms - 1) + column
        arms.append(arm := rested(fidelity, arms, plans[drawn], triples[drawn][1]))
        gains += paid[:, t] + 1
        if arm == plans[drawn, t]:
            agree = plans[:, t] == arm
            gains -= agree * (1 - base[t, arm]) / (p @ agree + eta * block / 2)
    return arms


@pytest.mark.parametrize(
    ("n_arms", "parameters"),
    [(2, {}), (4, {}), (3, {"block": 1, "eta": 0.2}), (3, {"block": 7, "eta": 30.0})],
)
def test_it_equals_listing_every_plan(n_arms, parameters):
    horizon = 300
    base = table(horizon, np.linspace(0.65, 0.35, n_arms))
    fidelity = decays(np.linspace(1, 0.6, n_arms), np.linspace(0.7, 0.9, n_arms), horizon)
    block = parameters.get("block", math.ceil((horizon / n_arms) ** (1 / 3) / 2))
    eta = parameters.get("eta", 2 * math.sqrt(math.log(2 * n_arms**2) / (block * n_arms * horizon)))
    expected = listed_block_exp4(base, fidelity, [*range(1, 8), horizon], block, eta)
    assert play(ENV, "block-exp4", base, fidelity, **parameters) == expected


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cliff", "rewards"),
    [(24, "constant"), (40, "constant"), (20_000, "constant"), (1, Periodic()), (3, Switching())],
)
def test_measured_regret_stays_below_the_proved_bounds(cliff, rewards):
    horizon = 100_000
    is_constant = rewards == "constant"
    keywords = {
        "base_rewards": np.tile([1.0, 0.0], (horizon, 1)) if is_constant else rewards,
        "fidelity": 1.0 * (np.arange(horizon) < cliff),
        "n_arms": 2,
    }
    problem = gymnasium.make(ENV, **keywords).unwrapped.problem
    results = compare(ENV, ["block-exp4", "lazy-ewa", "random"], 2, keywords)
    block, lazy, random = results.summary()["regret"]
    assert block < bounds.block_exp4(problem)
    assert lazy < bounds.lazy_ewa_repaired(problem)
    if is_constant:  # the bounds are low enough to tell a learner from random play
        assert random > max(bounds.block_exp4(problem), bounds.lazy_ewa_repaired(problem))
