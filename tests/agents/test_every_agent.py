"""What must hold for every compiled agent, on every id that it can play."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
from scipy.stats import chisquare

import agents
from agents.algorithms import ALGORITHMS
from agents.experiments import compare
from fidelity_gym import ENV_IDS
from fidelity_gym.envs import PRESETS
from fidelity_gym.regret import headline_notion
from fidelity_gym.wrappers import RecordRegret
from tests.helpers import play

FITTING = {env_id: agents.names(gymnasium.make(env_id)) for env_id in ENV_IDS}
IDS = {name: [env_id for env_id in ENV_IDS if name in FITTING[env_id]] for name in ALGORITHMS}
del IDS["bayes"]  # every preset is past its limit; tests/regret/test_bayes.py plays it
# These take ten seconds or more to compile for each model. They play every id as plain Python in
# test_compiled.py, and compiled through `auto`, `anytime` and `blind` in their own tests.
COSTLY = {
    "anytime-plan": ["Subscription-v0"],
    "approximate-planner": ["Window-v0"],
    "blind-plan": ["Subscription-v0"],
    "trust": ["SubscriptionDecreasing-v0"],
}
IDS |= COSTLY
NAMES = {name: pytest.param(name, marks=[pytest.mark.slow] * (name in COSTLY)) for name in IDS}
every_agent = pytest.mark.parametrize("name", NAMES.values())


def home(name):
    """A setting that the agent was made for."""
    return {
        "planner": "Loyalty-v0",
        "anytime-graph": "Subscription-v0",
        "blind-stay": "SubscriptionStep-v0",
        "blind-ucb": "LoyaltyCoupon-v0",
        "blind-exp3": "LoyaltyCoupon-v0",
    }.get(name, IDS[name][0])


def is_quick(name, env_id):
    """An algorithm is compiled again for each model, so the quick tests keep to its home's."""
    return name not in COSTLY and PRESETS[env_id].model == PRESETS[home(name)].model


every_agent_and_id = pytest.mark.parametrize(
    ("name", "env_id"),
    [
        pytest.param(name, env_id, marks=() if is_quick(name, env_id) else pytest.mark.slow)
        for name in IDS
        for env_id in IDS[name]
    ],
)


@every_agent_and_id
def test_the_gym_loop_replays_the_compiled_loop(name, env_id):
    # Under a formula, the exact optimum is out of reach after a few rounds.
    keywords = {"horizon": 8 if env_id == "Satiation-v0" else 100, "n_arms": 4}
    results, plain = compare(env_id, [name], [7], keywords), gymnasium.make(env_id, **keywords)
    notion = headline_notion(plain.unwrapped.problem, "Adversarial" in env_id)
    env = RecordRegret(plain, [notion])
    arms, total, info = play(env, agents.make(name, env, seed=7), seed=7)
    assert arms == results.plays["arm"].tolist()
    assert [total, info["regret"][notion]] == results.final.loc[0, "reward":].tolist()


@pytest.mark.parametrize("noise", ["beta", "gaussian"])
def test_the_loops_agree_under_continuous_noise(noise):
    env = gymnasium.make("LoyaltyCoupon-v0", noise=noise)
    total = play(env, agents.make("ucb", env, seed=7), seed=7)[1]
    assert compare("LoyaltyCoupon-v0", ["ucb"], [7], {"noise": noise}).final["reward"][0] == total


@every_agent_and_id
def test_short_horizons(name, env_id):
    for horizon, n_arms in ((1, 2), (2, 5), (7, 6)):
        results = compare(env_id, [name], 2, {"horizon": horizon, "n_arms": n_arms})
        assert len(results.plays) == 2 * horizon
        assert np.isfinite(results.final["regret"]).all()


@every_agent
def test_first_choices_among_identical_arms_are_uniform(name):
    keywords = {"means": [0.5] * 4, "fidelity": [0.0] * 12}
    first = compare(home(name), [name], 400, keywords).plays.query("round == 1")["arm"]
    assert chisquare(np.bincount(first, minlength=4)).pvalue > 1e-3


@pytest.mark.parametrize("name", [NAMES[name] for name in IDS if name != "random"])
def test_it_learns(name):
    """Its regret a round falls with the horizon, to well below that of random play."""

    def regrets(horizon):
        keywords = {"means": [0.1, 0.9, 0.3], "horizon": horizon}
        summary = compare(home(name), [name, "random"], 4, keywords).summary()
        return summary["regret"].to_numpy() / horizon

    (early, _), (late, random) = regrets(300), regrets(20_000)
    assert late < 0.7 * early
    assert late < 0.4 * random


@every_agent
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda pair: pickle.loads(pickle.dumps(pair))])
def test_a_copy_in_mid_episode_carries_on_alike(name, clone):
    def advance(env, agent, rounds):
        for _ in range(rounds):
            arm = agent.act(None)
            _, reward, _, _, info = env.step(arm)
            agent.observe(arm, reward, info)
            yield arm

    env = gymnasium.make(home(name), horizon=60)
    agent = agents.make(name, env, seed=0)
    env.reset(seed=0)
    list(advance(env, agent, 25))
    twins = clone((env, agent))
    assert list(advance(*twins, 35)) == list(advance(env, agent, 35))


@pytest.mark.filterwarnings("error")
@every_agent
def test_replaying_its_own_log_rebuilds_an_agent(name):
    env = gymnasium.make(home(name), horizon=60)
    arms = play(env, agents.make(name, env, seed=0), 0)[0]
    agent, (observation, _) = agents.make(name, env, seed=0), env.reset(seed=0)
    for t, arm in enumerate(arms):
        assert t < 25 or agent.act(observation) == arm
        observation, reward, _, _, info = env.step(arm)
        agent.observe(arm, reward, info)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "env_id"),
    [
        ("exp3", "LoyaltyCoupon-v0"),
        ("exp3:eta=0.5", "LoyaltyCoupon-v0"),
        ("blind-exp3", "LoyaltyCoupon-v0"),
        ("batch-exp3", "SubscriptionCoupon-v0"),
        ("tsallis-inf", "LoyaltyCoupon-v0"),
        ("gradient-exp3:eta=0.1", "LoyaltyDecreasing-v0"),
        ("exp4:epsilon=0.2", "LoyaltyDecreasing-v0"),
        ("lazy-ewa:max_period=2", "SubscriptionDecreasing-v0"),
        ("block-ewa:max_period=2", "SubscriptionDecreasing-v0"),
    ],
)
def test_probabilities_stay_finite_over_a_million_rounds(name, env_id):
    # Once a weight is NaN, every draw falls on arm 0, which is the worst here.
    keywords = {"means": [0.0, 1.0], "fidelity": np.zeros(10**6)}
    assert compare(env_id, [name], 1, keywords).plays["arm"][50:].mean() > 0.9
