"""The counterexamples of docs/paper.md, the bounds by hand, and the refusals."""

import math

import numpy as np
import pytest

from fidelity_gym import Problem, regret
from fidelity_gym.regret import bounds
from fidelity_gym.rewards import RewardTable
from fidelity_gym.shapes import Coupon, Geometric, Linear, Tiers
from tests.reference import all_sequences, all_values, periodic_plan


def test_the_threshold_rule_is_not_the_best_period():
    problem, means = Problem("subscription", [Geometric(0.8).table(10_000)] * 2), [0.9, 0.1]
    threshold = next(m for m in range(1, 99) if 0.9 + 0.8**m < 0.1 + 1)
    assert threshold == 8
    by_threshold = regret.total_reward(problem, means, periodic_plan(0, 1, threshold, 10_000))
    assert by_threshold == pytest.approx(13_846.2, abs=0.05)
    best = regret.best_periodic(problem, means)
    assert best.value == pytest.approx(15_667.0, abs=0.05)
    assert best.arms.tolist() == periodic_plan(0, 1, 2, 10_000)


def test_a_plan_cannot_rest_on_its_own_arm():
    problem = Problem("subscription", [[1, 0, 0, 0], [0, 0, 0, 0]])
    assert regret.best_periodic(problem, [1, 0]).value == 5  # not the 8 of "plan" (0, 0, 1)


def test_no_periodic_plan_need_be_optimal():
    problem = Problem("subscription", [Tiers((1, 0.6, 0.2, 0)).table(6)] * 2)
    assert regret.total_reward(problem, [0.7, 0], [0, 1, 0, 1, 0, 0]) == pytest.approx(8.4)
    assert regret.best_sequence(problem, [0.7, 0]).value == pytest.approx(8.4)
    assert regret.best_periodic(problem, [0.7, 0]).value == pytest.approx(8.1)


@pytest.mark.parametrize("model", ["loyalty", "subscription"])
def test_no_arm_need_have_a_whole_common_period(model):
    problem = Problem(model, [Coupon(3, 0.7).table(7), Coupon(2, 0.3).table(7)])
    values = all_values(problem, [0.25, 0.35])
    assert {tuple(n) for n in all_sequences(problem)[1][values > values.max() - 1e-9]} == {(3, 4)}
    assert np.bincount(regret.best_sequence(problem, [0.25, 0.35]).arms).tolist() == [3, 4]


def test_a_welcome_bonus_is_worth_taking_on_both_arms():
    problem = Problem("loyalty", [Tiers((0.5, 0), starts=(1, 4)).table(10)] * 2)
    best = regret.best_allocation(problem, [0.6, 0.5])
    assert (best.value, best.counts.tolist()) == (pytest.approx(8.7), [7, 3])
    assert regret.best_single_arm(problem, [0.6, 0.5]).value == pytest.approx(7.5)


def test_bounds_by_hand():
    rising = Problem("loyalty", [Linear().table(1000)] * 2)
    coupons = Problem("subscription", [Coupon(2, 0.4).table(1000), Coupon(5, 0.5).table(1000)])
    ln = math.log
    expected = [
        (bounds.ucb_increasing(rising, [0.7, 0.5]), (400 * ln(2000) + 1) * 1.2 + 0.5),
        (bounds.ucb_increasing(rising, [0.5, 0.5]), math.inf),
        (bounds.increasing_lower(rising), 25 * 750 / 999),
        (bounds.exp4(rising), 134.164 * (0.52407 + 1 + 1.64373)),
        (bounds.gradient_exp3(rising), 83.2555 + 44.7214),
        (bounds.ucb_coupon(coupons, [0.5, 0.5]), 160 * ln(1000) + 8),
        (bounds.exp3_coupon(coupons), 4 * 37.2330 + 2),
        (bounds.periodic_commit(rising), 300 * 1.11503),
        (bounds.lazy_ewa(rising), 3 * 251.984 * 2.02413),
        (bounds.batch_ucb(coupons, [0.5, 0.5]), 160 * ln(2000) + 0.7 + 20),
        (bounds.batch_exp3_coupon(coupons), 4 * 154.339 + 20),
    ]
    for computed, by_hand in expected:
        assert computed == pytest.approx(by_hand, rel=1e-4)


def test_costly_notions_are_left_out_and_say_why():
    problem = Problem("loyalty", [Linear().table(1000)] * 4)
    table, arms = np.zeros((1000, 4)), np.zeros(1000, int)
    assert list(regret.regrets(problem, table, arms)) == ["single_arm", "mean", "weak", "strong"]
    with pytest.raises(ValueError, match=r"hindsight.*C\(T\+K, K\).*limit"):
        regret.regrets(problem, table, arms, ["hindsight"])


@pytest.mark.parametrize("model", ["loyalty", "subscription"])
def test_an_arbitrary_function_past_the_limit_is_refused(model):
    problem = Problem(model, np.random.default_rng(0).random((2, 200_000)))
    with pytest.raises(ValueError, match=r"horizon=200000 is past the limit of 5e\+10"):
        regret.best_sequence(problem, [0.5, 0.4])


@pytest.mark.parametrize(
    ("base", "arms", "notions", "message"),
    [
        ([0.5, 0.5], [0, 2, 0], None, "from 0 to 1; got 2"),
        ([0.5, 0.5], [0, 1], None, "2 rounds, not 3"),
        ([0.5, 0.5], [0, 1, 0, 1], None, "4 rounds are more"),
        ([0.5], [0, 1, 0], None, "2 means or a 3 × 2 table"),
        (np.zeros((4, 2)), [0, 1, 0], None, "2 means or a 3 × 2 table"),
        ([0.5, np.nan], [0, 1, 0], None, "got nan"),
        ([0.5, 0.5], [0, 1, 0], ["mean"], "needs adversarial"),
        (np.zeros((3, 2)), [0, 1, 0], ["periodic"], "isn't defined for the loyalty"),
        (np.zeros((3, 2)), [0, 1, 0], ["hindsigt"], "Did you mean 'hindsight'"),
    ],
)
def test_bad_input(base, arms, notions, message):
    with pytest.raises(ValueError, match=message):
        regret.regrets(Problem("loyalty", np.zeros((2, 3))), base, arms, notions)


def test_a_loaded_table_serves_as_the_base():
    table = RewardTable(np.eye(2), ("a", "b"))
    assert regret.best_sequence(Problem("loyalty", np.zeros((2, 2))), table).value == 2
