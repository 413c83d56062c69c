"""The theorems' bounds by hand, on three unequal arms so that no two terms can be confused."""

import math

import pytest

from fidelity_gym import Problem
from fidelity_gym.regret import bounds
from fidelity_gym.shapes import Coupon, Linear, Step, Tiers


def problem(model, shapes, horizon=800):
    return Problem(model, [shape.table(horizon) for shape in shapes])


# The average bonuses are 0.2, 0.5 and 0.1. ln(TK) = 7.78322, ln T = 6.68461, K ln K = 3.29584.
RISING = problem("loyalty", [Linear(0.1, 0.3), Linear(0.2, 0.8), Linear(0.0, 0.2)])
FALLING = problem("subscription", [Linear(1.0, 0.0)] * 3)
COUPONS = problem("subscription", [Coupon(4, 0.8), Coupon(2, 1.0), Coupon(6, 0.6)])
MEANS = [0.6, 0.5, 0.4]  # with the bonuses, arm 1 leads by 0.2 and 0.5


def test_ucb_increasing():
    plays = 400 * 7.78322 + 1, 64 * 7.78322 + 1
    costs = 0.5 - 0.6 + 0.8 - 0.1, 0.5 - 0.4 + 0.8 - 0.0
    by_hand = plays[0] * costs[0] + plays[1] * costs[1] + 1 / 3
    assert bounds.ucb_increasing(RISING, MEANS) == pytest.approx(by_hand)


def test_gap_bounds_for_coupons():
    assert bounds.ucb_coupon(COUPONS, MEANS) == pytest.approx(16 * 6.68461 * (5 + 2) + 12)
    by_hand = 16 * 7.78322 * (5 + 2) + (4 * 0.2 + 6 * 0.5) + 5 / 3 * 0.7 + 2 * 12
    assert bounds.batch_ucb(COUPONS, MEANS) == pytest.approx(by_hand)


def test_an_arm_that_ties_for_best_is_free_only_under_coupons():
    tied = problem("subscription", [Coupon(4, 1.0), Coupon(2, 0.5), Coupon(8, 1.0)])
    means = [0.5, 0.5, 0.125]
    assert bounds.ucb_coupon(tied, means) == pytest.approx(32 * 6.68461 + 12)
    assert bounds.batch_ucb(tied, means) == pytest.approx(32 * 7.78322 + (8 + 5 / 3) / 2 + 16)
    assert bounds.ucb_increasing(problem("loyalty", [Linear()] * 3), means) == math.inf


@pytest.mark.parametrize(
    ("bound", "setting", "by_hand"),
    [
        (bounds.exp4, FALLING, 4 * 40 * (1.17741 / 2 + 1 + 1.51743)),  # √ln 4 and √ln 10
        (bounds.gradient_exp3, FALLING, 102.697 + 48.990),
        (bounds.exp3_coupon, COUPONS, 4 * 51.3485 + 3),
        (bounds.periodic_commit, FALLING, 3 * 86.1774 * 1.48818),
        (bounds.lazy_ewa, FALLING, 3 * 284.551 * 2.07085),  # 4,800^(2/3) and (ln 7,191)^(1/3)
        # M = 10, η = 0.0150719, ε = 0.368303 and N = 66.
        (bounds.lazy_ewa_repaired, FALLING, 277.978 + 196.428 + 1178.570 + 5.430 + 4 + 330),
        # τ = 4, η = 0.0347034 and 1/π = 990.
        (bounds.block_exp4, FALLING, 198.762 + 499.729 + 400 + 330),
        (bounds.batch_exp3_coupon, COUPONS, 4 * 1.31083 * 3.46410 * 51.3485 + 24),
    ],
)
def test_worst_case_bounds(bound, setting, by_hand):
    assert bound(setting) == pytest.approx(by_hand, rel=2e-5)


@pytest.mark.parametrize(
    ("shape", "delta"),
    [
        (Tiers((0.0, 0.1, 0.2, 0.5, 0.9, 1.0), starts=(1, 100, 101, 699, 700, 701)), 0.8),
        (Step(99), 0.0),
        (Step(100), 1.0),
        (Linear(1.0, 0.0), 0.0),
    ],
)
def test_the_lower_bound_uses_plays_100_and_700_of_800(shape, delta):
    assert bounds.increasing_lower(problem("loyalty", [shape] * 2)) == pytest.approx(20 * delta)


def test_one_round():
    single = problem("subscription", [Linear()] * 3, horizon=1)
    assert bounds.exp4(single) == pytest.approx(4 * 1.41421 * (1.17741 / 2 + 1), rel=2e-5)
    assert bounds.lazy_ewa(single) == pytest.approx(3 * 3.30193 * 1.30004, rel=2e-5)


def test_a_common_period_beyond_any_float_gives_an_infinite_bound():
    many = problem("subscription", [Coupon(period) for period in range(1, 801)])
    assert bounds.batch_exp3_coupon(many) == math.inf
    assert bounds.batch_ucb(many, [0.5] * 800) == math.inf
