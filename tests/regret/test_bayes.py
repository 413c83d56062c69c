"""The Bayes program, against a recursion over whole histories and a published number."""

import functools
import math
from fractions import Fraction

import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import agents
from agents.experiments import compare
from fidelity_gym import Problem, regret
from fidelity_gym._core.planners import bayes


def count(model, window, arms):
    """The n of the last play in `arms`."""
    if model == "subscription":
        return next((n for n in range(len(arms)) if arms[-1 - n] != arms[-1]), len(arms))
    return arms[-(window or len(arms)) :].count(arms[-1])


@functools.cache
def mass(wins, losses, low, high):
    """∫ x^wins·(1 − x)^losses over [low, high], in exact arithmetic."""
    low, high = Fraction(low), Fraction(high)
    powers = [(k, wins + k + 1) for k in range(losses + 1)]
    return sum((-1) ** k * math.comb(losses, k) * (high**n - low**n) / n for k, n in powers)


def chance(wins, losses, low, high):
    return float(mass(wins + 1, losses, low, high) / mass(wins, losses, low, high))


def recursion(problem, low, high):
    """(arms played, wins by arm) -> what each arm is worth next."""

    @functools.cache
    def worths(arms, wins):
        if len(arms) == problem.horizon:
            return [0.0]
        result = []
        for j in range(problem.n_arms):
            p, after = chance(wins[j], arms.count(j) - wins[j], low, high), (*arms, j)
            won = 1 + max(worths(after, tuple(w + (i == j) for i, w in enumerate(wins))))
            bonus = problem.fidelity[j, count(problem.model, problem.window, after) - 1]
            result.append(bonus + p * won + (1 - p) * max(worths(after, wins)))
        return result

    return worths


@st.composite
def problems(draw):
    model = draw(st.sampled_from(["loyalty", "subscription", "window"]))
    n_arms = draw(st.integers(2, 4))
    horizon = draw(st.integers(1, {2: 8, 3: 5, 4: 4}[n_arms]))
    window = draw(st.integers(1, horizon + 1)) if model == "window" else None
    # Few values, so that states often have the same future and are merged.
    row = st.lists(st.sampled_from([0, 0, 0.3, 1]), min_size=horizon, max_size=horizon)
    return Problem(model, [draw(row) for _ in range(n_arms)], window=window)


@settings(max_examples=150)
@given(problems(), st.sampled_from([(0, 1), (0.1, 0.9), (0, 0.05), (0.7, 0.75)]))
def test_the_value_is_that_of_a_plain_recursion(problem, prior):
    expected = max(recursion(problem, *prior)((), (0,) * problem.n_arms))
    assert regret.bayes_value(problem, *prior) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("model", ["loyalty", "subscription", "window"])
def test_the_value_that_jacko_published(model):
    problem = Problem(model, np.zeros((2, 60)))
    assert regret.bayes_value(problem, 0, 1) == pytest.approx(38.562343246635564, abs=1e-12)


@pytest.mark.parametrize("mean", [0, 0.3, 1])
@pytest.mark.parametrize("model", ["loyalty", "subscription", "window"])
def test_known_means_give_the_exact_optimum(model, mean):
    problem = Problem(model, np.random.default_rng(0).random((2, 30)))
    expected = regret.best_sequence(problem, [mean, mean]).value
    assert regret.bayes_value(problem, mean, mean) == pytest.approx(expected)


@pytest.mark.parametrize(("low", "high"), [(0, 1), (0.9, 0.91), (0, 2**-10)])
def test_posterior_means_keep_their_digits_in_the_tails(low, high):
    chances = bayes._posterior_means(300, low, high)
    for wins in (0, 150, 299):
        assert chances[299, wins] == pytest.approx(chance(wins, 299 - wins, low, high), rel=1e-9)


@settings(max_examples=40)
@given(problems(), st.data())
def test_the_agent_picks_among_just_the_optimal_arms_after_any_history(problem, data):
    worths, arms, wins = recursion(problem, 0.2, 0.9), (), [0] * problem.n_arms
    players = [agents.make("bayes:low=0.2,high=0.9", problem, seed) for seed in range(40)]
    for _ in range(problem.horizon):
        worth = np.array(worths(arms, tuple(wins)))
        assert {p.act(None) for p in players} == set(np.flatnonzero(worth > worth.max() - 1e-11))
        arm, won = data.draw(st.integers(0, problem.n_arms - 1)), data.draw(st.integers(0, 1))
        arms, wins[arm] = (*arms, arm), wins[arm] + won
        for player in players:
            player.observe(arm, won, {"base_reward": won})


def test_a_comparison_solves_once_and_earns_the_value():
    keywords = {"n_arms": 2, "horizon": 23, "means": {"kind": "uniform", "low": 0, "high": 1}}
    before = bayes._policy.cache_info().misses
    rewards = compare("Subscription-v0", ["bayes"], 3000, keywords, workers=2).final["reward"]
    assert bayes._policy.cache_info().misses == before + 1
    value = regret.bayes_value(gymnasium.make("Subscription-v0", **keywords).unwrapped.problem)
    assert rewards.mean() == pytest.approx(value, abs=4 * rewards.sem())


@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        ("Loyalty-v0", {}),
        ("Loyalty-v0", {"n_arms": 1000, "horizon": 1000}),
        ("SubscriptionIncreasing-v0", {"n_arms": 2, "horizon": 200}),
        ("Window-v0", {"n_arms": 2, "horizon": 40, "window": 30}),
    ],
)
def test_both_refuse_past_the_limit(env_id, keywords):
    env = gymnasium.make(env_id, **keywords)
    assert "bayes" not in agents.names(env)
    with pytest.raises(ValueError, match="past its limit"):
        agents.make("bayes", env)
    with pytest.raises(ValueError, match="past its limit"):
        regret.bayes_value(env.unwrapped.problem)


@pytest.mark.parametrize(
    ("prior", "message"),
    [((0.6, 0.4), "at most high"), ((-1, 1), "low must be"), ((0, math.nan), "high must be")],
)
def test_a_bad_prior_is_refused(prior, message):
    with pytest.raises(ValueError, match=message):
        regret.bayes_value(Problem("loyalty", np.zeros((2, 3))), *prior)


def test_unbounded_rewards_are_refused():
    with pytest.raises(ValueError, match="Bernoulli"):
        regret.bayes_value(Problem("loyalty", np.zeros((2, 3)), noise_sd=1))
