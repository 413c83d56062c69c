"""The comparators against linear and integer programs, where brute force can't reach."""

import math

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, linear_sum_assignment, linprog, milp

from fidelity_gym import Problem, regret
from fidelity_gym.shapes import Cycle, Geometric, Linear, Tiers
from tests.reference import FAMILIES, numbers, random_case


def best_path_of_runs(problem, table):
    """A unit flow through nodes (round, arm about to start), whose edges are whole runs."""
    horizon, n_arms = table.shape
    base = np.vstack([np.zeros(n_arms), table.cumsum(axis=0)])
    bonus = np.hstack([np.zeros((n_arms, 1)), problem.fidelity.cumsum(axis=1)])
    source, edges = horizon * n_arms, []
    for arm in range(n_arms):
        edges.append((source, arm, 0.0))
        for start in range(horizon):
            for stop in range(start + 1, horizon + 1):
                gain = base[stop, arm] - base[start, arm] + bonus[arm, stop - start]
                heads = [stop * n_arms + other for other in range(n_arms) if other != arm]
                for head in heads if stop < horizon else [source + 1]:
                    edges.append((start * n_arms + arm, head, gain))
    tails, heads, gains = map(np.array, zip(*edges, strict=True))
    signs, columns = np.repeat([1, -1], len(edges)), np.tile(np.arange(len(edges)), 2)
    balance = sparse.coo_array((signs, (np.concatenate([tails, heads]), columns)))
    return -linprog(-gains, A_eq=balance, b_eq=[0] * source + [1, -1]).fun


def best_assignment(problem, table):
    """Binary x[t, j] assigns rounds, and binary y[j, n] says that arm j has n plays."""
    horizon, n_arms = table.shape
    bonus = np.hstack([np.zeros((n_arms, 1)), problem.fidelity.cumsum(axis=1)])
    arms, rounds = sparse.eye(n_arms), sparse.eye(horizon)
    rules = sparse.bmat(
        [
            [sparse.kron(rounds, np.ones((1, n_arms))), None],
            [None, sparse.kron(arms, np.ones((1, horizon + 1)))],
            [
                sparse.kron(np.ones((1, horizon)), arms),
                sparse.kron(arms, [-np.arange(horizon + 1)]),
            ],
        ]
    )
    sums = [1] * (horizon + n_arms) + [0] * n_arms
    gains = np.concatenate([table.ravel(), bonus.ravel()])
    return -milp(
        -gains,
        integrality=np.ones(len(gains)),
        constraints=LinearConstraint(rules, sums, sums),
        options={"mip_rel_gap": 0},
    ).fun


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    ("model", "program"), [("subscription", best_path_of_runs), ("loyalty", best_assignment)]
)
def test_best_sequence_equals_the_program(model, program, family, seed):
    problem, table = random_case(seed, model, family, 3, 53 + seed * 7, coarse=seed == 0)
    for base in (table[0], table):
        expected = program(problem, np.broadcast_to(base, table.shape))
        assert regret.best_sequence(problem, base).value == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("coarse", [False, True])
def test_decreasing_hindsight_equals_the_hungarian_method(coarse):
    problem, table = random_case(1, "loyalty", "decreasing", 8, 400, coarse)
    gains = (table[:, :, None] + problem.fidelity).reshape(400, -1)
    expected = gains[linear_sum_assignment(gains, maximize=True)].sum()
    assert regret.best_sequence(problem, table).value == pytest.approx(expected, abs=1e-9)


def test_periodic_equals_every_plan_scored():
    problem, table = random_case(2, "subscription", "decreasing", 3, 150)
    t = np.arange(150)
    expected = max(
        regret.total_reward(problem, table, np.where(t % (m + 1) == m, k, i))
        for i in range(3)
        for k in {0, 1, 2} - {i}
        for m in range(1, 151)
    )
    assert regret.best_periodic(problem, table).value == pytest.approx(expected)


@pytest.mark.slow
def test_totals_stay_exact_over_a_million_rounds():
    problem = Problem("loyalty", [np.full(10**6, 0.1), np.zeros(10**6)])
    total = regret.total_reward(problem, [0.7, 0.1], np.zeros(10**6, int))
    assert total == pytest.approx(math.fsum([0.7] * 10**6 + [0.1] * 10**6), abs=1e-9, rel=0)


@pytest.mark.parametrize("shape", [Linear(1, 0), Geometric(0.9), Tiers((0, 1, 0.2))])
def test_a_long_optimal_subscription_has_zero_regret(shape):
    problem = Problem("subscription", [shape.table(200_000)] * 3)
    means = [0.61, 0.6, 0.2]
    plan = regret.best_sequence(problem, means)
    assert regret.regrets(problem, means, plan.arms) == {"pseudo": 0.0}
    assert regret.regrets(problem, means, plan.arms[::-1]) == {"pseudo": 0.0}
    assert plan.value >= regret.best_periodic(problem, means).value


@pytest.mark.parametrize("seed", range(20))
def test_long_tiers_equal_every_type_scored(seed):
    rng, horizon = np.random.default_rng(seed), 300
    starts = [(1, *np.sort(rng.choice(np.arange(2, horizon), 3, replace=False))) for _ in range(3)]
    fidelity = [Tiers(numbers(rng, 4, seed % 2), own).table(horizon) for own in starts]
    means, plays = 0.4 + numbers(rng, 3, seed % 2) / 5, np.arange(horizon + 1)
    a, b, c = np.outer(means, plays) + np.pad(np.cumsum(fidelity, axis=1), ((0, 0), (1, 0)))
    expected = max(np.max(a[n] + b[: horizon - n + 1] + c[horizon - n :: -1]) for n in plays)
    best = regret.best_allocation(Problem("loyalty", fidelity), means)
    assert best.value == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("model", ["loyalty", "subscription"])
@pytest.mark.parametrize("seed", range(10))
def test_cycles_equal_the_method_for_any_function(model, seed):
    rng = np.random.default_rng(seed)
    shapes = [Cycle(numbers(rng, rng.integers(2, 60), seed % 2)) for _ in range(4)]
    problem, means = (
        Problem(model, [shape.table(900) for shape in shapes]),
        0.5 + rng.random(4) / 50,
    )
    # Far too little to change the optimum, but nothing repeats any more.
    blurred = Problem(model, problem.fidelity * (1 - 1e-13 * rng.random((4, 900))))
    assert problem.periods.max() < 60 < 800 < blurred.periods.min()
    expected = regret.best_sequence(blurred, means).value
    assert regret.best_sequence(problem, means).value == pytest.approx(expected, abs=1e-9)
