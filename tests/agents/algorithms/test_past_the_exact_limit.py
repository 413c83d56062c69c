"""The approximate planner, and the agents that use it where exact plans cost too much."""

import gymnasium
import numpy as np
import pytest

from agents._choice import CHOOSERS
from agents.experiments import compare
from fidelity_gym import Problem, regret
from fidelity_gym._core.planners.cycle_value import cycle_value, simulator
from fidelity_gym.models import MODELS, Model
from fidelity_gym.shapes import Cycle, Geometric, Tiers
from tests.made_up_models import Fading, Points, registered

pytestmark = pytest.mark.slow

MEANS = [0.55, 0.5, 0.45]
WITH_A_TABLE = [name for name, model in MODELS.items() if model.is_built_in]


def problem_of(env_id, **keywords):
    return gymnasium.make(env_id, **keywords).unwrapped.problem


def played_out(problem, means, arms, history):
    """The expected total of `arms` after `history`, a play at a time."""
    total = 0.0
    for arm in arms:
        total += means[arm] + problem.fidelity[arm, history.plays[arm]]
        history.advance(arm)
    return total


def assert_cycles_are_valued_rightly(model, window):
    rng = np.random.default_rng(0)
    table = np.pad(rng.random((3, 7)), ((0, 0), (0, 993)), "edge")
    problem, means = Problem(model, table, window=window), rng.random(3)
    for _ in range(30):
        cycle, history = rng.integers(3, size=rng.integers(1, 13)), problem.history()
        played_out(problem, means, rng.integers(3, size=rng.integers(30)), history)
        rounds = 60 * len(cycle) + (window or 0)  # so that no cycle is cut short
        value, _ = cycle_value(
            simulator(problem), history, means, table[:, :7].copy(), 0, rounds, cycle
        )
        assert value == pytest.approx(played_out(problem, means, np.resize(cycle, rounds), history))


@pytest.mark.parametrize("model", WITH_A_TABLE)
def test_a_cycles_value_is_what_playing_it_earns(model):
    assert_cycles_are_valued_rightly(model, MODELS[model].default_window and 7)


def test_that_holds_for_a_model_that_never_forgets():
    with registered(Fading()):
        assert_cycles_are_valued_rightly("fading", None)


def best_rotation(problem, means):
    """The most that the top r arms earn in runs of L plays, over a grid of L."""
    t, ranked = np.arange(problem.horizon), np.argsort(means)[::-1]
    runs = np.unique(np.geomspace(1, problem.constant_from.max() * 2, 30).astype(int))
    plans = (ranked[t // run % r] for r in range(1, len(means) + 1) for run in runs)
    return max(regret.total_reward(problem, means, arms) for arms in plans)


def assert_near_the_best_rotation(agent, env_id, keywords):
    problem = problem_of(env_id, **keywords)
    rewards = compare(env_id, [agent], 2, keywords, notion="reward").final["reward"]
    assert rewards.min() > best_rotation(problem, keywords["means"]) - 0.02 * problem.horizon


@pytest.mark.parametrize("agent", ["auto", "anytime"])
@pytest.mark.parametrize("model", WITH_A_TABLE)
@pytest.mark.parametrize("seed", range(3))
def test_agents_come_near_the_best_rotation(agent, model, seed):
    """f has one hump, of random place and width, so that staying on an arm is far from best."""
    rng, horizon = np.random.default_rng([seed, *model.encode()]), 60_000
    keywords = {"means": rng.uniform(0.4, 0.6, 3).tolist(), "horizon": horizon}
    width = int(rng.integers(30, 200)) if MODELS[model].order_matters else horizon
    if MODELS[model].default_window:
        keywords["window"] = width
    peak = rng.uniform(0.1, 0.3) * width
    plays = np.arange(1, width + 1) / peak
    keywords["fidelity"] = Tiers(tuple(plays * np.exp(1 - plays)))
    assert_near_the_best_rotation(agent, f"{model.title()}-v0", keywords)


@pytest.mark.parametrize("agent", ["auto", "anytime"])
@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        ("WindowDecreasing-v0", {"window": 30}),
        (
            "WindowDecreasing-v0",
            {"window": 100, "fidelity": Tiers((1, 0), (1, 41)), "means": MEANS[:2]},
        ),
        ("Window-v0", {"window": 30, "fidelity": Tiers((0, 1, 0), (1, 8, 13))}),
    ],
)
def test_windows_that_need_bursts_or_even_spacing(agent, env_id, keywords):
    assert_near_the_best_rotation(agent, env_id, {"means": MEANS, "horizon": 50_000} | keywords)


@pytest.mark.parametrize("model", WITH_A_TABLE)
def test_approximate_plans_earn_about_what_exact_ones_do(model):
    keywords = {"n_arms": 4, "horizon": 2000, "means": [0.7, 0.6, 0.4, 0.3]}
    line_up = ["approximate-planner", "planner:lookahead=true"]
    approximate, exact = compare(f"{model.title()}-v0", line_up, 20, keywords).summary()["regret"]
    assert approximate < exact + 0.01 * 2000


def test_many_loyalty_arms_are_not_all_explored_at_length():
    keywords = {"n_arms": 100, "horizon": 10_000, "means": "random"}
    assert compare("Loyalty-v0", ["auto"], 2, keywords).final["regret"].max() < 1700


@pytest.mark.parametrize("horizon", [1000, 10**6])
def test_auto_keeps_exact_plans_on_the_released_presets(horizon):
    for env_id in ("Loyalty-v0", "Subscription-v0", "Window-v0", "WindowDecreasing-v0"):
        assert CHOOSERS["auto"](problem_of(env_id, horizon=horizon), False).startswith("planner")


@pytest.mark.parametrize("n_arms", [8, 11, 14, 1000])
def test_auto_plans_approximately_where_an_exact_episode_is_slow(n_arms):
    problem = problem_of("Window-v0", n_arms=n_arms)
    assert CHOOSERS["auto"](problem, False) == "approximate-planner"


class CappedPoints(Points):
    def advance(self, arm):
        for j in range(len(self.plays)):
            self.plays[j] = min(max(self.plays[j] + (1 if j == arm else -1), 0), 9)


def test_auto_plans_exactly_for_a_users_small_model_however_long_the_episode():
    # The optimum alternates two arms, but only after an opening that no repeated cycle has.
    capped = type("Capped", (Model,), {"name": "capped", "History": CappedPoints})
    keywords = {"fidelity": Tiers((0, 0.2, 1, 0.1, 0.5)), "means": [0.5, 0.51, 0.49, 0.5]}
    with registered(capped):
        results = compare("Capped-v0", ["auto"], 3, keywords | {"horizon": 16_000})
        many_states = problem_of("Capped-v0", n_arms=8)
    assert results.final["regret"].max() < 0.03 * 16_000
    assert CHOOSERS["auto"](many_states, False) == "approximate-planner"


@pytest.mark.parametrize(("agent", "most"), [("anytime", 1500), ("blind", 4500)])
def test_retrying_many_dropped_arms_costs_little(agent, most):
    # Only one arm of twenty pays, and which one changes early. Random play loses 18,800.
    table = np.zeros((20_000, 20))
    table[:200, 0] = table[200:, -1] = 1
    keywords = {"base_rewards": table, "fidelity": Cycle((0.02, 0, 0.01))}
    results = compare("Subscription-v0", [agent], 2, keywords)
    assert results.notes[agent] == f"{agent}-plan"
    assert results.final["regret"].max() < most


@pytest.mark.parametrize("m", [20, 1000])
def test_blind_loses_little_to_a_generous_m(m):
    keywords = {"means": [0.6, 0.5], "fidelity": Geometric(0.3, 0, 1), "window": m, "horizon": 2000}
    blind, random = compare("DelayIncreasing-v0", ["blind", "random"], 3, keywords).summary()[
        "regret"
    ]
    assert blind < 0.1 * random
