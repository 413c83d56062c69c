"""Weak and strong regret against their definition, with one linear program for each candidate."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fidelity_gym import Problem, regret
from fidelity_gym.shapes import Coupon, Geometric, Linear
from tests.reference import FAMILIES, MODELS, all_sequences, tiny_cases, weak_and_strong


def by_definition(problem, table):
    arms, _, paid = all_sequences(problem)
    return weak_and_strong(arms, paid, np.array(table))


def brackets(problem, table):
    return regret.weak_bracket(problem, table), regret.strong_bracket(problem, table)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=20)
@given(st.data())
def test_brackets_hold_the_defined_values(model, family, data):
    problem, table = data.draw(tiny_cases([model], [family], most=300))
    weak, strong = brackets(problem, table)
    for (low, high), value in zip((weak, strong), by_definition(problem, table), strict=True):
        assert low - 1e-9 <= value <= high + 1e-9
    if model == "loyalty":
        mean = regret.best_allocation(problem, table).value
        assert weak.high - 1e-9 <= mean <= strong.low + 1e-9


def test_a_decreasing_subscription_is_not_scored_by_periodic_plans():
    problem, table = Problem("subscription", [[1, 0.6, 0.2, 0, 0, 0]] * 2), [[0.7, 0]] * 6
    assert regret.best_periodic(problem, table).value == pytest.approx(8.1)
    assert np.ravel(brackets(problem, table)) == pytest.approx([8.4] * 4)
    assert by_definition(problem, table) == pytest.approx((8.4, 8.4))


@pytest.mark.parametrize("model", ["loyalty", "subscription"])
@pytest.mark.parametrize("seed", range(10))
def test_coupon_brackets_are_narrow_when_periods_are_short(model, seed):
    rng = np.random.default_rng(seed)
    problem = Problem(model, [Coupon(2, bonus).table(11) for bonus in rng.random(2)])
    table = rng.integers(0, 2, (11, 2)).astype(float)
    for (low, high), value in zip(
        brackets(problem, table), by_definition(problem, table), strict=True
    ):
        assert low - 1e-9 <= value <= high + 1e-9
        assert high - low <= 6 + 1e-9


@pytest.mark.parametrize(
    ("model", "shapes", "weak_is_exact"),
    [
        ("loyalty", [Linear(0, 1), Linear(0.2, 0.6), Linear(0, 0.1)], True),
        ("subscription", [Linear(0, 1), Linear(0.2, 0.6)], True),
        ("loyalty", [Coupon(2, 0.5), Coupon(3, 0.9)], True),
        ("subscription", [Coupon(2, 0.5), Coupon(3, 0.9)], True),
        ("loyalty", [Linear(1, 0), Linear(1, 0)], True),
        ("loyalty", [Geometric(0.5), Linear(0.9, 0.1)], True),
        ("loyalty", [Geometric(0.5), Linear(0.9, 0.1), Linear(1, 0)], False),
    ],
)
def test_exact_where_promised(model, shapes, weak_is_exact):
    problem = Problem(model, [shape.table(6) for shape in shapes])
    table = np.random.default_rng(0).random((6, len(shapes)))
    weak, strong = brackets(problem, table)
    true_weak, true_strong = by_definition(problem, table)
    assert strong.low == strong.high == pytest.approx(true_strong)
    assert (weak.low == weak.high) == weak_is_exact
    assert (weak.low == pytest.approx(true_weak)) == weak_is_exact


def test_a_bracket_stands_in_when_hindsight_is_too_costly():
    problem = Problem("loyalty", np.random.default_rng(0).random((6, 200)))
    means = np.linspace(0.2, 0.8, 6)
    low, high = regret.strong_bracket(problem, np.tile(means, (200, 1)))
    assert (low, high) == pytest.approx([regret.best_sequence(problem, means).value] * 2)
