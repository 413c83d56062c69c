"""`blind` and `anytime`: that they can't cheat, and that they learn."""

import itertools

import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import agents
from agents.algorithms._parts.policy_iteration import improve_policy, initial_policy
from agents.experiments import compare
from fidelity_gym import Problem
from fidelity_gym.envs import PRESETS
from fidelity_gym.models import MODELS
from fidelity_gym.regret import total_reward
from fidelity_gym.shapes import Coupon, Geometric, Linear, Step, Tiers
from tests.helpers import play

pytestmark = pytest.mark.slow

MEANS = [0.7, 0.5, 0.3]
SHAPES = {
    "increasing": [Geometric(0.9, 0, 0.1), Linear(0, 0.9, over=150), Geometric(0.5, 0.1, 0.8)],
    "decreasing": [Geometric(0.6), Tiers((0.8, 0.1), starts=(1, 4)), Geometric(0.99, 0.5)],
    "coupon": [Coupon(150, 1), Coupon(2, 0.9), Coupon(7, 0.5)],
    "step": [Step(150, 0.1), Step(3, 0.7), Step(9, 0.4)],
    "general": [Tiers((0, 0.9, 0.1)), Tiers((0.5, 0, 1, 0)), Tiers((0.2, 1, 0), (1, 40, 150))],
}
"""None stretches with T, and some change after the shortest horizon below has ended."""

SETTINGS = sorted({(preset.model, preset.family) for preset in PRESETS.values()})
SETTINGS.remove(("satiation", "general"))  # it has no f; see algorithms/test_users_models.py
SIZES = [(model, family, MODELS[model].default_window) for model, family in SETTINGS]
SIZES += [(model, family, 200) for model, family, window in SIZES if window]
every_setting = pytest.mark.parametrize(("model", "family", "window"), SIZES)
both_rewards = pytest.mark.parametrize("adversarial", [False, True])


def problem_of(model, family, window, horizon, order=1):
    table = [shape.table(window or horizon) for shape in SHAPES[family][::order]]
    return Problem(model, table, family, window, horizon=horizon)


def arms_played(agent, problem, rounds, split=lambda base: base):
    rng, history, arms = np.random.default_rng(0), problem.history(), []
    for _ in range(rounds):
        arm = agent.act(None)
        base = float(rng.random() < MEANS[arm])
        reward = base + problem.fidelity[arm, history.plays[arm]]
        agent.observe(arm, reward, {"base_reward": split(base)})
        history.advance(arm)
        arms.append(arm)
    return arms


@every_setting
@both_rewards
def test_blind_ignores_a_false_function_and_a_false_split(model, family, window, adversarial):
    true, false = (problem_of(model, family, window, 600, order) for order in (1, -1))
    honest, misled = (agents.make("blind", p, 1, adversarial=adversarial) for p in (true, false))
    arms = arms_played(honest, true, 600)
    assert arms_played(misled, true, 600, lambda base: 1 - base) == arms
    assert set(arms) == {0, 1, 2}


@every_setting
@both_rewards
def test_anytime_plays_every_round_as_under_a_longer_horizon(model, family, window, adversarial):
    def arms(horizon, rounds):
        problem = problem_of(model, family, window, horizon)
        agent = agents.make("anytime", problem, 1, adversarial=adversarial)
        return arms_played(agent, problem, rounds)

    longest = arms(100_000, 700)
    assert arms(100, 100) == longest[:100]
    assert arms(700, 700) == longest
    assert set(longest) == {0, 1, 2}


@both_rewards
@pytest.mark.parametrize("model", ["loyalty", "subscription"])
@pytest.mark.parametrize(
    "shape",
    [
        Tiers((1, 0.5, 1), (1, 30, 500)),  # decreasing at first
        Tiers((0, 1, 0), (1, 30, 500)),  # a step at first
        Tiers((0, 1, 0, 0.5), (1, 300, 301, 500)),  # a coupon at first
    ],
)
def test_anytime_does_not_see_that_the_family_changes_later(model, shape, adversarial):
    short, long = (Problem(model, [shape.table(horizon)] * 3) for horizon in (400, 1000))
    assert short.family != long.family
    early, late = (agents.make("anytime", p, 1, adversarial=adversarial) for p in (short, long))
    assert arms_played(early, short, 400) == arms_played(late, long, 400)


def mean_regrets(env_id, names, seeds=8, **keywords):
    return compare(env_id, names, seeds, keywords).summary()["regret"].to_numpy()


LEARNABLE = {
    "LoyaltyDecreasing-v0": "decreasing",
    "LoyaltyCoupon-v0": "coupon",
    "SubscriptionDecreasing-v0": "decreasing",
    "SubscriptionCoupon-v0": "coupon",
    "SubscriptionStep-v0": "step",
    "WindowDecreasing-v0": "decreasing",
    "WindowIncreasing-v0": "increasing",
    "Window-v0": "general",
}


@pytest.mark.parametrize(("env_id", "family"), LEARNABLE.items())
def test_regret_grows_slowly(env_id, family):
    early, late = (
        mean_regrets(env_id, ["blind", "anytime"], means=MEANS, fidelity=SHAPES[family], horizon=T)
        for T in (10**4, 10**5)
    )
    assert np.all(late < early * 10**0.75)
    assert np.all(late < 1000)


@pytest.mark.parametrize("env_id", ["SubscriptionCoupon-v0", "SubscriptionDecreasing-v0"])
@pytest.mark.parametrize("sd", [0.01, 3])
def test_they_learn_at_the_scale_of_unclipped_noise(env_id, sd):
    noise = {"kind": "gaussian", "sd": sd, "clip": False}
    keywords = {"means": MEANS, "fidelity": SHAPES[LEARNABLE[env_id]], "horizon": 10**5}
    regrets = mean_regrets(env_id, ["blind", "anytime"], 16, noise=noise, **keywords)
    assert np.all(regrets < 100 + 1000 * sd)


@pytest.mark.parametrize(
    ("env_id", "fidelity"),
    [
        ("SubscriptionStepAdversarial-v0", Step(2)),
        ("SubscriptionCouponAdversarial-v0", Coupon(7)),
        ("WindowDecreasingAdversarial-v0", Geometric(0.5, 0.2)),
    ],
)
def test_a_late_change_traps_neither(env_id, fidelity):
    table = np.tile([0.5, 1.0], (10**5, 1))
    table[: 10**3, 1] = 0
    regrets = mean_regrets(env_id, ["blind", "anytime"], base_rewards=table, fidelity=fidelity)
    assert np.all(regrets < 5000)  # staying on arm 0 costs about 49,000


def test_blind_soon_returns_to_an_arm_that_rises_during_its_probe_or_after_it():
    keywords = {"horizon": 10_000, "fidelity": Tiers((0, 0.5, 1))}
    for change in [*range(500, 700, 4), 1000, 3000]:  # the three probes end in round 672
        table = np.full((10_000, 3), 0.5)
        table[:, 2] = np.arange(10_000) >= change
        runs = compare(
            "SubscriptionIncreasing-v0", ["blind"], 6, keywords | {"base_rewards": table}
        )
        assert runs.final["regret"].max() < 1000, change  # never returning costs 2,000 or more


@pytest.mark.parametrize("adversarial", [False, True])
@pytest.mark.parametrize(
    ("env_id", "means", "fidelity"),
    [
        ("Loyalty-v0", [0.7, 0.3], [Linear(0, 0.1, 1000), Linear(0, 1, 1000)]),
        ("Subscription-v0", [0.6, 0.4, 0.5], [Step(200, bonus) for bonus in (0.1, 1, 0.1)]),
    ],
)
def test_blind_outlasts_a_wait(env_id, means, fidelity, adversarial):
    horizon = 40_000
    rewards = {"base_rewards": np.tile(means, (horizon, 1))} if adversarial else {"means": means}
    regret = mean_regrets(env_id, ["blind"], horizon=horizon, fidelity=fidelity, **rewards)
    assert regret < 0.06 * horizon  # arm 0, which looks best at first, loses 0.5 a round or more


@pytest.mark.parametrize(
    ("env_id", "keywords", "run", "n_arms"),
    [
        ("WindowDecreasing-v0", {"window": 24}, 12, 3),
        ("Window-v0", {"window": 24, "fidelity": Tiers((0, 1, 0), (1, 11, 14))}, 1, 2),
        ("Subscription-v0", {"fidelity": Tiers((0.3, 0, 1, 0), (1, 3, 100, 300))}, 299, 2),
    ],
)
def test_past_the_exact_limit_they_keep_up_with_a_rotation(env_id, keywords, run, n_arms):
    horizon, means = 50_000, [0.6, 0.55, 0.5]
    keywords = keywords | {"horizon": horizon, "means": means}
    problem = gymnasium.make(env_id, **keywords).unwrapped.problem
    rotation = total_reward(problem, means, np.arange(horizon) // run % n_arms)
    final = compare(env_id, ["anytime", "blind"], 2, keywords, notion="reward").final
    shortfalls = (rotation - final.groupby("agent")["reward"].mean()) / horizon
    assert shortfalls["anytime"] < 0.02
    assert shortfalls["blind"] < 0.06


def test_blind_beats_the_published_learner_on_the_instance_of_laforgue_and_others():
    fidelity = np.full((5, 9), 0.15)
    fidelity[0] = [0, 0, 0.95, 0, 0, 0, 0, 0, 0]
    fidelity[1] = [0.14, 0.14, 0.14, 0.14, 0.14, 0.16, 0.14, 0.14, 0.96]
    keywords = {"fidelity": fidelity, "window": 9, "horizon": 3600, "means": [0] * 5}
    keywords["noise"] = {"kind": "bernoulli", "total": True}
    rewards = compare("Delay-v0", ["blind"], 4, keywords, notion="reward").final["reward"]
    assert rewards.min() > 1550  # theirs earns 1,064, and the optimum is 1,823.2


def test_blind_finds_the_slow_riser_of_metelli_and_others():
    plays = np.arange(1, 50_001)
    fidelity = [0.4 * (1 - 500 / (plays + 500)), np.minimum(plays / 25_000, 1)]
    noise = {"kind": "gaussian", "sd": 0.1, "clip": False}
    keywords = {"means": [0, 0], "fidelity": fidelity, "noise": noise}
    blind, myopic = mean_regrets("LoyaltyIncreasing-v0", ["blind", "blind-ucb"], **keywords)
    assert blind < 6000 < 15_000 < myopic


@settings(max_examples=60)
@given(st.sampled_from([("subscription", None), ("window", 1), ("window", 3)]), st.integers(0, 99))
def test_policy_iteration_finds_the_best_cycle(kind, seed):
    model, window = kind
    worths = np.random.default_rng(seed).random((2, 2, window or 3))
    graph = initial_policy(Problem(model, np.zeros((2, 9)), window=window), window or 3)

    def average(arms, worth):
        """Over the last 120 plays: a whole number of any cycle here."""
        history, earned = Problem(model, np.zeros((2, 9)), window=window).history(), []
        for arm in arms:
            earned.append(worth[arm, min(history.plays[arm], worth.shape[1] - 1)])
            history.advance(arm)
        return np.mean(earned[-120:])

    for worth in worths:  # the second plan starts from the first
        improve_policy(graph, worth, 10**6)
        state, arms = 0, []
        for _ in range(140):
            arms.append(graph.arms[state])
            state = graph.graph.successors[state, arms[-1]]
        cycles = (c for n in range(1, 7) for c in itertools.product((0, 1), repeat=n))
        best = max(average(np.resize(cycle, 140), worth) for cycle in cycles)
        assert average(arms, worth) == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize("name", ["blind", "anytime"])
@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        ("WindowDecreasing-v0", {"window": 1}),
        ("Window-v0", {"window": 10**4}),
        ("Subscription-v0", {"n_arms": 400}),
    ],
)
def test_graphs_of_any_size_can_be_played(name, env_id, keywords):
    env = gymnasium.make(env_id, horizon=1000, **keywords)
    arms = play(env, agents.make(name, env, seed=0), 0)[0]
    assert len(set(arms)) > 0.7 * env.action_space.n
