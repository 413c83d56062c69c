"""`ucb`, `blind-ucb` and `batch-ucb`, action by action against sections 3.2, 5.2 and 8.2."""

import math

import numpy as np
import pytest

from agents.experiments import compare
from tests.agents.algorithms.playing import coupons, play, ramps, table

HORIZON = 900
BASE = table(HORIZON, [0.65, 0.5, 0.35])
PERIODS, BONUSES = np.array([7, 2, 400]), np.array([0.3, 0.6, 1.0])
COUPONS = coupons(PERIODS, BONUSES, HORIZON)
RAMPS = ramps([0.1, 0.7, 0.9], HORIZON)


def plain_ucb(actual, offsets, alpha=2.0, periods=(1, 1, 1), bonuses=None):
    """The order of first plays is free, so it is taken from `actual`."""
    seen, arms = [[], [], []], []
    while len(arms) < HORIZON:
        if all(seen):
            radii = [math.sqrt(alpha * math.log(3 * HORIZON) / len(x)) for x in seen]
            arm = int(np.argmax(np.add([sum(x) / len(x) for x in seen], offsets) + radii))
        else:
            arm = actual[len(arms)]
            assert not seen[arm]
        for t in range(len(arms), min(len(arms) + periods[arm], HORIZON)):
            bonus = 0 if bonuses is None else bonuses[arm, len(seen[arm])]
            seen[arm].append(BASE[t, arm] + bonus)
            arms.append(arm)
    return arms


@pytest.mark.parametrize("parameters", [{}, {"alpha": 0.3}])
def test_ucb_adds_the_average_of_an_increasing_bonus(parameters):
    arms = play("LoyaltyIncreasing-v0", "ucb", BASE, RAMPS, **parameters)
    assert arms == plain_ucb(arms, [0.05, 0.35, 0.45], **parameters)


def test_ucb_adds_a_coupon_over_its_period():
    arms = play("LoyaltyCoupon-v0", "ucb", BASE, COUPONS)
    assert arms == plain_ucb(arms, BONUSES / PERIODS)


@pytest.mark.parametrize("parameters", [{}, {"alpha": 0.3}])
def test_blind_ucb_sees_only_totals(parameters):
    arms = play("LoyaltyIncreasing-v0", "blind-ucb", BASE, RAMPS, **parameters)
    assert arms == plain_ucb(arms, 0, bonuses=RAMPS, **parameters)


@pytest.mark.parametrize("parameters", [{}, {"alpha": 0.3}])
def test_batch_ucb_holds_each_arm_for_its_period(parameters):
    periods = np.array([7, 2, 3])
    fidelity = coupons(periods, BONUSES, HORIZON)
    arms = play("SubscriptionCoupon-v0", "batch-ucb", BASE, fidelity, **parameters)
    assert arms == plain_ucb(arms, BONUSES / periods, periods=periods, **parameters)


def test_batch_ucb_does_not_wait_for_a_coupon_beyond_the_horizon():
    fidelity = coupons([7, 2, HORIZON + 1], BONUSES, HORIZON)
    arms = play("SubscriptionCoupon-v0", "batch-ucb", BASE, fidelity)
    assert arms == plain_ucb(arms, [0.3 / 7, 0.3, 0], periods=[7, 2, 1])


@pytest.mark.parametrize("horizon", [100, 10_000])
def test_on_equal_arms_ucb_has_linear_regret_despite_theorem_1(horizon):
    # It alternates, and so earns 2F(T/2) = T/4 + 1/2 in bonuses, against F(T) = T/2 + 1/2.
    keywords = {"means": [1, 1], "fidelity": lambda n: n / horizon, "horizon": horizon}
    regret = compare("LoyaltyIncreasing-v0", ["ucb"], 3, keywords).final["regret"]
    assert regret.tolist() == pytest.approx([horizon / 4] * 3)
