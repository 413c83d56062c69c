"""`batch-exp3` against Auer et al.'s EXP3, played in batches whose lengths are found by hand."""

import math

import numpy as np
import pytest

from agents.experiments import compare
from fidelity_gym.shapes import Coupon, Step
from tests.agents.algorithms.playing import coupons, draw, play, table

COUPON = "SubscriptionCoupon-v0"


def plain(base, lengths, credits):
    """A batch of arm j lasts `lengths[j]` rounds, and `credits[j]` is added to its base rewards."""
    horizon, n_arms = base.shape
    gamma = math.sqrt(np.mean(lengths) * n_arms * math.log(n_arms) / ((math.e - 1) * horizon))
    gamma, weights, arms = min(gamma, 1), np.ones(n_arms), []
    while (t := len(arms)) < horizon:
        p = (1 - gamma) * weights / weights.sum() + gamma / n_arms
        arm = draw(p, t)
        reward = (base[t : t + lengths[arm], arm].sum() + credits[arm]) / (2 * lengths[arm])
        weights[arm] *= math.exp(gamma * reward / (n_arms * p[arm]))
        arms += [arm] * lengths[arm]
    return arms[:horizon]


def test_a_common_batch_is_credited_with_every_coupon_in_it():
    base, fidelity = table(1501, [0.65, 0.5, 0.35]), coupons([6, 2, 3], [0.2, 1.0, 0.7], 1501)
    arms = play(COUPON, "batch-exp3", base, fidelity)
    assert arms == plain(base, [6, 6, 6], credits=[0.2, 3 * 1.0, 2 * 0.7])
    assert arms != plain(base, [6, 6, 6], credits=[0.2, 1.0, 0.7])


@pytest.mark.parametrize(
    ("periods", "parameters", "lengths", "n_coupons"),
    [
        ([2, 3, 4], {}, [12, 12, 12], [6, 4, 3]),
        ([2, 3, 4], {"batches": "own"}, [2, 3, 4], [1, 1, 1]),
        ([2, 3, 4], {"max_period": 3}, [6, 6, 6], [3, 2, 0]),
        ([2, 3, 4], {"batches": "own", "max_period": 3}, [2, 3, 1], [1, 1, 0]),
        ([2, 3, 4], {"max_period": 0}, [1, 1, 1], [0, 0, 0]),
        # At T = 1,200 and K = 3 the theorem's bound passes 2T at ρ̄ = 52.97, and γ = 1 at 625.6.
        ([2, 4, 13], {}, [52, 52, 52], [26, 13, 4]),
        # Past that, τ costs 0.275√τ, and misses 1/3 a round at τ = 1 and 2, but 1/30 at τ = 3.
        ([2, 3, 27], {}, [3, 3, 3], [3 / 2, 1, 3 / 27]),
        ([2, 3, 27], {"batches": "own"}, [2, 3, 27], [1, 1, 1]),
        ([2, 3, 27], {"batches": "common"}, [54, 54, 54], [27, 18, 2]),
        ([2, 3, 625], {}, [3, 3, 3], [3 / 2, 1, 3 / 625]),
        ([2, 3, 626], {}, [6, 6, 6], [3, 2, 0]),
        ([2, 3, 626], {"batches": "common"}, [1878] * 3, [939, 626, 3]),
    ],
)
def test_batch_lengths_for_coupons(periods, parameters, lengths, n_coupons):
    base, paid = table(1200, [0.65, 0.5, 0.35]), np.array([0.2, 1.0, 0.7])
    arms = play(COUPON, "batch-exp3", base, coupons(periods, paid, 1200), **parameters)
    assert arms == plain(base, lengths, paid * n_coupons)


# (4m²·1,200/(21 ln 3))^(1/3) is 5.9, 12.3, 27.5 and 222.8. A batch must also outlast the step.
@pytest.mark.parametrize(("m", "length"), [(1, 6), (3, 13), (10, 28), (230, 231)])
def test_batch_lengths_grow_with_the_step(m, length):
    base, paid = table(1200, [0.65, 0.5, 0.35]), np.array([0.2, 1.0, 0.7])
    arms = play("SubscriptionStep-v0", "batch-exp3", base, [Step(m, bonus) for bonus in paid])
    assert arms == plain(base, [length] * 3, paid * length * (1200 - m) / 1200)


@pytest.mark.parametrize("parameters", [{"batches": "own"}, {"max_period": 5}])
def test_the_coupon_options_are_refused_for_a_step(parameters):
    with pytest.raises(ValueError, match="are for coupons"):
        play("SubscriptionStep-v0", "batch-exp3", table(20, [0.5, 0.5]), Step(3), **parameters)


# ρ̄ = 17,017 is above the first horizon, and would cut the second into six batches.
@pytest.mark.parametrize(("horizon", "share"), [(15_000, 0.8), (100_000, 0.5)])
def test_coprime_periods_still_learn(horizon, share):
    keywords = {
        "horizon": horizon,
        "means": [0.2, 0.2, 0.8, 0.2],
        "fidelity": [Coupon(period) for period in (7, 11, 13, 17)],
    }
    regret = compare(COUPON, ["batch-exp3"], 5, keywords).final["regret"]
    uniform_batches = horizon * 0.75 * (0.8 + 1 / 13 - 0.2 - (1 / 7 + 1 / 11 + 1 / 17) / 3)
    assert regret.max() < share * uniform_batches


def test_weekly_monthly_and_yearly_coupons_are_played_far_better_than_at_random():
    fidelity = [Coupon(7), Coupon(30), Coupon(365)]
    keywords = {"base_rewards": np.tile([0.9, 0.5, 0.1], (10_000, 1)), "fidelity": fidelity}
    regret = compare(COUPON, ["batch-exp3"], 5, keywords).final["regret"]
    assert regret.max() < 0.25 * 10_000 * (0.9 + 1 / 7 - 0.5)
