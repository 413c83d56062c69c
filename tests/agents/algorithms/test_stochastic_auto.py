"""`auto` on stochastic rewards: its mean beside the limit, and its worst runs beside `paper`'s."""

import pytest

from agents.experiments import compare

pytestmark = pytest.mark.slow

UNIFORM = {"kind": "uniform", "low": 0, "high": 1}
SETTINGS = (
    *("LoyaltyIncreasing", "LoyaltyDecreasing", "LoyaltyCoupon", "SubscriptionIncreasing"),
    *("SubscriptionDecreasing", "SubscriptionCoupon", "SubscriptionStep"),
)


@pytest.mark.parametrize("setting", SETTINGS)
def test_it_is_near_the_bayes_limit(setting):
    keywords = {"n_arms": 2, "horizon": 50, "means": UNIFORM}
    auto, bayes = compare(f"{setting}-v0", ["auto", "bayes"], 2000, keywords).summary()["regret"]
    assert auto < 1.15 * bayes


def test_thrift_in_short_runs_leaves_no_heavy_tail_in_long_ones():
    keywords = {"n_arms": 5, "horizon": 20_000, "means": "random"}
    runs = compare("LoyaltyCoupon-v0", ["auto", "paper"], 400, keywords).final
    tails = runs.groupby("agent")["regret"].quantile(0.99)
    assert tails["auto"] < tails["paper"] / 2


@pytest.mark.parametrize(
    ("env_id", "keywords", "most"),
    [
        ("SubscriptionCoupon-v0", {"means": [0.9, 0.5, 0.1], "fidelity": "coupon:period=2500"}, 30),
        ("WindowDecreasing-v0", {"means": "random"}, 30),
    ],
)
def test_long_coupons_and_windows_are_no_traps(env_id, keywords, most):
    assert (
        compare(env_id, ["auto"], 20, keywords | {"horizon": 10_000}).final["regret"].max() < most
    )


def test_it_learns_from_totals_that_are_0_or_1():
    keywords = {
        "means": [0.45, 0.3, 0.1, 0.05],
        "fidelity": "linear:start=0,end=0.5",
        "noise": {"kind": "bernoulli", "total": True},
        "horizon": 5000,
    }
    auto, random = compare("Delay-v0", ["auto", "random"], 5, keywords).summary()["regret"]
    assert auto < 0.1 * random
