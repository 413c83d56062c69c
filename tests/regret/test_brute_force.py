"""Every comparator against all K^T sequences."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fidelity_gym import Problem, regret
from tests.reference import (
    FAMILIES,
    MODELS,
    all_sequences,
    all_values,
    bonuses,
    periodic_plan,
    tiny_cases,
)


def plain_total(problem, base, arms):
    table = np.broadcast_to(base, (problem.horizon, problem.n_arms))
    paid = bonuses(problem.model, problem.fidelity, list(arms), problem.window)
    return sum(table[t, arm] for t, arm in enumerate(arms)) + sum(paid)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("model", MODELS)
@given(st.data())
def test_best_sequence_on_means_and_on_tables(model, family, data):
    problem, table = data.draw(tiny_cases([model], [family]))
    for base in (table[0], table):
        plan = regret.best_sequence(problem, base)
        assert plan.value == pytest.approx(all_values(problem, base).max(), abs=1e-12)
        assert plan.value == pytest.approx(plain_total(problem, base, plan.arms), abs=1e-12)


@given(tiny_cases(["loyalty"]))
def test_best_allocation(case):
    problem, table = case
    best = regret.best_allocation(problem, table)
    means = table.mean(axis=0)
    assert best.value == pytest.approx(all_values(problem, means).max(), abs=1e-12)
    arms = np.repeat(np.arange(problem.n_arms), best.counts)
    assert best.value == pytest.approx(plain_total(problem, means, arms), abs=1e-12)


@given(tiny_cases())
def test_best_single_arm(case):
    problem, table = case
    plan = regret.best_single_arm(problem, table)
    totals = [plain_total(problem, table, [j] * problem.horizon) for j in range(problem.n_arms)]
    assert plan.value == pytest.approx(max(totals))
    assert plan.value == pytest.approx(plain_total(problem, table, plan.arms))


@given(tiny_cases(["subscription"], most=10**6))
def test_best_periodic(case):
    problem, table = case
    horizon = problem.horizon
    plans = [
        periodic_plan(i, k, m, horizon)
        for i, k in itertools.permutations(range(problem.n_arms), 2)
        for m in range(1, horizon + 1)
    ]
    for base in (table[0], table):
        plan = regret.best_periodic(problem, base)
        assert plan.value == pytest.approx(max(plain_total(problem, base, p) for p in plans))
        assert plan.arms.tolist() in plans


@pytest.mark.parametrize("model", MODELS)
@given(st.data())
def test_a_planner_continues_any_history(model, data):
    problem, table = data.draw(tiny_cases([model]))
    arm = st.integers(0, problem.n_arms - 1)
    played = data.draw(st.lists(arm, max_size=problem.horizon - 1))
    history, rest = problem.history(), np.empty(problem.horizon - len(played), np.int64)
    for each in played:
        history.advance(each)
    problem.planner().plan_ahead(history, table[0], rest)
    same_start = (all_sequences(problem)[0][:, : len(played)] == played).all(axis=1)
    best = all_values(problem, table[0])[same_start].max()
    assert plain_total(problem, table[0], played + rest.tolist()) == pytest.approx(best)


@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=100)
@given(st.data())
def test_the_best_sequence_after_some_plays(model, data):
    problem, table = data.draw(tiny_cases([model], most=1000))
    played = data.draw(st.lists(st.integers(0, problem.n_arms - 1), max_size=problem.horizon))
    same_start = (all_sequences(problem)[0][:, : len(played)] == played).all(axis=1)
    for base in (table[0], table):
        plan, best = regret.best_sequence(problem, base, after=played), all_values(problem, base)
        whole = plain_total(problem, base, played + plan.arms.tolist())
        assert len(played) + len(plan.arms) == problem.horizon
        assert whole == pytest.approx(best[same_start].max())
        assert plan.value == pytest.approx(whole - plain_total(problem, base, played))


@given(tiny_cases(), st.data())
def test_a_curve_is_the_regret_of_each_prefix(case, data):
    problem, table = case
    horizon = problem.horizon
    arms = data.draw(
        st.lists(st.integers(0, problem.n_arms - 1), min_size=horizon, max_size=horizon)
    )
    for base in (table[0], table):
        for notion in set(regret.available_notions(problem, base.ndim == 2)) - {"weak", "strong"}:
            curve = regret.regret_curve(problem, base, arms, range(1, horizon + 1), notion)
            for t, point in enumerate(curve, 1):
                shorter = Problem(problem.model, problem.fidelity[:, :t], window=problem.window)
                prefix = base[:t] if base.ndim == 2 else base
                expected = regret.regrets(shorter, prefix, arms[:t], [notion])[notion]
                assert point == pytest.approx(expected, abs=1e-12)
            if notion in ("pseudo", "hindsight"):
                assert curve.min() >= 0
