"""`agents.make`: names, parameters, refusals, and the agents that resolve by setting."""

import itertools

import gymnasium
import numpy as np
import pytest

import agents
from agents.experiments import compare
from fidelity_gym import ENV_IDS
from fidelity_gym.wrappers import RecordRegret
from tests.helpers import ADVERSARIAL_IDS, follow, play


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("exp-4", {}, "Did you mean 'exp4'"),
        ("batch-ucb", {}, "batch-ucb can't play decreasing loyalty.*These agents can: .*raw-ucb"),
        ("fewa", {"alfa": 1}, "Did you mean 'alpha'"),
        ("fewa:alpha=-1", {}, "fewa: alpha must be a number.*-1"),
        ("fewa:alpha=__import__('os')", {}, "alpha must be a number"),
        ("fewa:alpha", {}, "should be key=value"),
        ("ucb", {"seed": -1}, "seed must be a whole number"),
        ("oracle", {"notion": "weak"}, "bracket"),
    ],
)
def test_refusals_name_the_cause(name, parameters, message):
    with pytest.raises(ValueError, match=message):
        agents.make(name, gymnasium.make("LoyaltyDecreasing-v0"), **parameters)


def test_the_paper_has_nothing_for_an_arbitrary_function():
    with pytest.raises(ValueError, match="use auto"):
        agents.make("paper", gymnasium.make("Loyalty-v0"))


def test_parameters_in_the_name_equal_keywords():
    env = gymnasium.make("LoyaltyDecreasing-v0", horizon=200)
    named, keyed, default = (
        play(env, agent, 0)[0]
        for agent in (
            agents.make("fewa:alpha=2,efficient=true", env, 0),
            agents.make("fewa", env, 0, alpha=2, efficient=True),
            agents.make("fewa", env, 0),
        )
    )
    assert named == keyed != default


def test_an_agent_lives_for_one_episode():
    env = gymnasium.make("LoyaltyCoupon-v0", horizon=3)
    agent = agents.make("ucb", env, seed=0)
    play(env, agent, 0)
    with pytest.raises(RuntimeError, match="one episode"):
        play(env, agent, 1)


def test_an_agent_and_an_environment_share_no_stream():
    env = gymnasium.make("LoyaltyCoupon-v0", means=[0.5, 0.5], fidelity=np.zeros(4000))
    arms = play(env, agents.make("random", env, seed=5), 5)[0]
    env.reset(seed=5)
    rewards = np.array([env.step(0)[4]["base_rewards"] for _ in arms])
    assert np.abs(np.corrcoef(arms, rewards.T)[0, 1:]).max() < 0.06


@pytest.mark.parametrize(
    "env_id",
    [
        pytest.param(env_id, marks=() if env_id == "LoyaltyCoupon-v0" else pytest.mark.slow)
        for env_id in ENV_IDS
        if env_id != "Satiation-v0"  # it has no exact regret at this size
    ],
)
def test_auto_says_what_it_chose_and_beats_the_rest_of_the_line_up(env_id):
    summary = compare(env_id, seeds=12).summary().set_index("agent")
    assert summary.loc["auto", "note"] == agents.make("auto", gymnasium.make(env_id)).name
    assert summary["regret"].idxmin() == "auto"


@pytest.mark.slow
@pytest.mark.parametrize("env_id", ["LoyaltyDecreasing-v0", "SubscriptionStep-v0", "Loyalty-v0"])
def test_auto_chooses_without_the_rewards(env_id):
    def chosen(**rewards):
        return agents.make("auto", gymnasium.make(env_id, **rewards)).name

    assert chosen(means=[0.5, 0.5]) == chosen(means=[1, 0]) == chosen(means="random")
    assert chosen(base_rewards=np.eye(40)[:, :3]) == chosen(base_rewards="drift")


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_the_oracle_has_no_regret(env_id):
    # Under `mean` it has none only in expectation, so there it plays for another notion.
    notion = "hindsight" if env_id in ADVERSARIAL_IDS and "Subscription" not in env_id else None
    source = {} if env_id in ADVERSARIAL_IDS else {"means": "random"}
    horizon = 9 if env_id == "Satiation-v0" else 61  # every sequence has a state of its own
    results = compare(env_id, ["oracle"], 3, {"horizon": horizon} | source, notion=notion)
    assert (results.final["regret"] == 0).all()

    env = RecordRegret(gymnasium.make(env_id, horizon=horizon, **source))
    agent = agents.make("oracle", env, seed=2, notion=notion)
    arms, _, info = play(env, agent, 2)
    assert agent.knows_more
    assert info["regret"][results.settings["notion"]] == 0
    assert arms == results.plays.query("seed == 2")["arm"].tolist()


def test_under_mean_regret_the_oracle_has_none_on_average():
    table = np.repeat([[0.9, 0.1], [0.1, 0.7]], 100, axis=0)
    results = compare("LoyaltyDecreasing-v0", ["oracle"], 300, {"base_rewards": table})
    row = results.summary().iloc[0]
    assert -1 < row["low"] < 0 < row["high"] < 1


@pytest.mark.parametrize("env_id", ["Delay-v0", "SubscriptionDecreasingAdversarial-v0"])
def test_for_reward_the_oracle_plays_the_best_sequence(env_id):
    base = {"base_rewards": np.random.default_rng(0).random((7, 2))}
    env = gymnasium.make(env_id, **base)
    best = max(
        sum(step[1] for step in follow(env, arms)) for arms in itertools.product((0, 1), repeat=7)
    )
    assert play(env, agents.make("oracle", env, notion="reward"), 0)[1] == pytest.approx(best)


def test_past_the_limit_the_oracle_names_the_best_plan_found():
    env = gymnasium.make("Window-v0", window=100, n_arms=20)
    with pytest.raises(ValueError, match="oracle:notion=best_found"):
        agents.make("oracle", env, notion="reward")
