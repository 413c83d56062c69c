import gymnasium
import numpy as np
import pytest
from scipy import stats

from fidelity_gym.rewards import Beta, Gaussian

MEANS = [0.0, 0.03, 0.5, 0.8, 1.0]


def draws(noise):
    """100,000 rows of base rewards, over both seeds and rounds."""
    env = gymnasium.make_vec("Loyalty-v0", 1000, means=MEANS, noise=noise)
    env.reset(seed=0)
    return np.concatenate([env.step([0] * 1000)[4]["base_rewards"] for _ in range(100)])


@pytest.mark.parametrize("noise", ["bernoulli", "beta", Beta(0.2), "gaussian", Gaussian(3)])
def test_the_mean_is_exact_and_draws_are_independent(noise):
    rewards = draws(noise)
    assert 0 <= rewards.min() <= rewards.max() <= 1
    assert np.all(np.abs(rewards.mean(axis=0) - MEANS) <= 4 * stats.sem(rewards))
    first, second = rewards[:, 2], rewards[:, 3]
    neighbours = [first, second, np.roll(first, 1), np.roll(first, 1000), np.roll(second, 1000)]
    assert np.corrcoef(neighbours) == pytest.approx(np.eye(5), abs=0.015)


@pytest.mark.parametrize("concentration", [1.5, 4, 500])
@pytest.mark.parametrize("arm", [2, 3])
def test_beta_matches_scipy(concentration, arm):
    law = stats.beta(concentration * MEANS[arm], concentration * (1 - MEANS[arm]))
    assert stats.kstest(draws(Beta(concentration))[:, arm], law.cdf).pvalue > 0.001


def test_gaussian_is_clipped_alike_on_both_sides():
    rewards = draws({"kind": "gaussian", "sd": 0.1})
    assert stats.kstest(rewards[:, 2], stats.norm(0.5, 0.1).cdf).pvalue > 0.001
    assert (rewards[:, 3].min(), rewards[:, 3].max()) == pytest.approx((0.6, 1.0))


def test_gaussian_tails():
    env = gymnasium.make_vec("Loyalty-v0", 1000, means=[0.5] * 100, noise=Gaussian(0.05))
    env.reset(seed=0)
    sizes = np.abs([env.step([0] * 1000)[4]["base_rewards"] - 0.5 for _ in range(40)]) / 0.05
    edges = np.append(np.arange(0, 4.3, 0.1), np.inf)
    expected = sizes.size * 2 * np.diff(stats.norm.cdf(edges))
    assert stats.chisquare(np.histogram(sizes, edges)[0], expected).pvalue > 0.001
