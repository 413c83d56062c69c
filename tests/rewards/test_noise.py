import pickle

import gymnasium
import numpy as np
import pytest
from scipy import stats

import agents
from agents.experiments import compare
from fidelity_gym.rewards import Bernoulli, Beta, Gaussian
from fidelity_gym.shapes import Tiers
from tests.helpers import assert_same, follow, play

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


def episode(**keywords):
    env = gymnasium.make("Loyalty-v0", horizon=20_000, **keywords)
    return np.array([step[4]["base_rewards"] for step in follow(env, [0] * 20_000)])


@pytest.mark.filterwarnings("error")
def test_unclipped_noise_has_its_sd_whatever_the_mean():
    rewards = episode(means=[0.9, 0.5, 0], noise={"kind": "gaussian", "sd": 1, "clip": False})
    for column, mean in zip(rewards.T, (0.9, 0.5, 0), strict=True):
        assert stats.kstest(column, stats.norm(mean, 1).cdf).pvalue > 0.01


def test_each_arm_may_have_its_own_noise():
    noises, means = ["bernoulli", "beta", "gaussian:sd=0.3,clip=false"], [0.3, 0.5, 0.7]
    mixed = episode(means=means, noise=noises)
    for arm, noise in enumerate(noises):
        np.testing.assert_array_equal(mixed[:, arm], episode(means=means, noise=noise)[:, arm])
    with pytest.raises(ValueError, match="noise gives 2 arms but means gives 3"):
        episode(means=means, noise=noises[:2])


@pytest.mark.parametrize(
    ("noise", "scale"),
    [
        ("gaussian", None),
        ("gaussian:sd=0.1,clip=false", 0.1),
        (["gaussian:sd=0.1,clip=false", "bernoulli"], 0.5),
        (["gaussian:sd=3,clip=false", "bernoulli"], 3),
    ],
)
def test_the_problem_tells_the_scale_of_unbounded_noise(noise, scale):
    assert gymnasium.make("Loyalty-v0", noise=noise).unwrapped.problem.noise_sd == scale


def test_clipping_that_takes_over_half_the_sd_is_reported():
    with pytest.warns(UserWarning, match=r"arm 1, at mean 0.5, an sd of 0.43 .*clip=false"):
        rewards = episode(means=[0.5, 0.5], noise=["gaussian:sd=0.4", "gaussian:sd=1"])
    assert rewards[:, 1].std() == pytest.approx(0.43, abs=0.005)


def test_means_may_be_drawn_from_any_range():
    env = gymnasium.make("Loyalty-v0", means={"kind": "uniform", "low": 0.2, "high": 0.3})
    means = np.ravel([env.reset(seed=seed)[1]["means"] for seed in range(300)])
    assert stats.kstest(means, stats.uniform(0.2, 0.1).cdf).pvalue > 0.01
    with pytest.raises(ValueError, match=r"high must be a number in \[0.5, inf\]"):
        gymnasium.make("Loyalty-v0", means="uniform:low=0.5,high=0.4")


ON_TOTAL = {"kind": "bernoulli", "total": True}


@pytest.mark.parametrize("env_id", ["Loyalty-v0", "Subscription-v0", "Window-v0", "Delay-v0"])
def test_noise_on_the_total_gives_0_or_1_with_the_mean_plus_the_bonus(env_id):
    keywords = {"means": [0.1, 0.3], "fidelity": Tiers((0.1, 0.7, 0.2)), "horizon": 6}
    envs, arms = gymnasium.make_vec(env_id, 4000, noise=ON_TOTAL, **keywords), [0, 0, 1, 1, 0, 1]
    steps = follow(envs, [[arm] * 4000 for arm in arms])
    for arm, (_, rewards, _, _, info) in zip(arms, steps, strict=True):
        assert set(rewards) <= {0, 1}
        expected = keywords["means"][arm] + info["fidelity_reward"][0]
        assert rewards.mean() == pytest.approx(expected, abs=0.03)
        assert_same(info["base_reward"], rewards - info["fidelity_reward"])
    env = gymnasium.make(env_id, noise=ON_TOTAL, **keywords)
    for single, batch in zip(follow(env, arms, seed=7), steps, strict=True):
        assert_same(single[4]["base_rewards"], batch[4]["base_rewards"][7])
    assert (env.unwrapped.problem.binary_rewards, env.unwrapped.problem.noise_sd) == (True, 0.5)
    assert pickle.loads(pickle.dumps(env.unwrapped.problem)).binary_rewards


def test_the_compiled_loop_draws_the_same_totals():
    keywords = {"means": [0.1, 0.3], "fidelity": [0.1, 0.7, 0.2], "noise": ON_TOTAL, "horizon": 50}
    env = gymnasium.make("Delay-v0", **keywords)
    totals = [play(env, agents.make("oracle", env), seed)[1] for seed in range(5)]
    assert list(compare("Delay-v0", ["oracle"], 5, keywords).final["reward"]) == totals


def test_one_arm_may_have_its_noise_on_the_total():
    keywords = {"means": [0.1, 0.3], "fidelity": Tiers((0.1, 0.7, 0.2))}
    mixed = episode(noise=[ON_TOTAL, "bernoulli"], **keywords)
    assert_same(mixed[:, 0], episode(noise=ON_TOTAL, **keywords)[:, 0])
    assert_same(mixed[:, 1], episode(**keywords)[:, 1])


@pytest.mark.parametrize("means", [[0.2, 0.4], "uniform:high=0.4"])
def test_a_probability_above_1_is_refused(means):
    with pytest.raises(ValueError, match=r"must not exceed 1 .*; arm . reaches 0.4 \+ 0.7"):
        gymnasium.make("Delay-v0", means=means, fidelity=[0, 0.7], noise=ON_TOTAL)


def test_plain_bernoulli_noise_keeps_its_stored_form():
    assert Bernoulli().to_json() == {"kind": "bernoulli"}
    assert Bernoulli(total=True).to_json() == ON_TOTAL
