"""`paper` means the algorithm of the section that treats the setting."""

import gymnasium
import pytest

import agents


@pytest.mark.parametrize(
    ("setting", "stochastic", "adversarial"),
    [
        ("LoyaltyIncreasing", "ucb", "exp3"),  # 3.2, 3.3
        ("LoyaltyDecreasing", "raw-ucb", "exp4"),  # 4.1, 4.3
        ("LoyaltyCoupon", "ucb", "exp3"),  # 5.2, 5.3
        ("SubscriptionIncreasing", "explore-commit", "exp3"),  # 6.2, 6.3
        ("SubscriptionStep", "explore-commit", "batch-exp3"),  # 6.2, 6.3
        ("SubscriptionDecreasing", "periodic-commit", "lazy-ewa"),  # 7.2, 7.3
        ("SubscriptionCoupon", "batch-ucb", "batch-exp3"),  # 8.2, 8.3
    ],
)
def test_paper_picks_the_sections_algorithm(setting, stochastic, adversarial):
    assert agents.make("paper", gymnasium.make(f"{setting}-v0"), 0).name == stochastic
    assert agents.make("paper", gymnasium.make(f"{setting}Adversarial-v0"), 0).name == adversarial
