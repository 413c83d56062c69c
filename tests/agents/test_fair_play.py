"""What an agent may be told, and what it may do to its environment."""

import math
import pickle

import gymnasium
import numpy as np
import pytest

import agents
from agents.experiments import AgentFailure, compare
from fidelity_gym import Problem
from fidelity_gym.regret import best_sequence
from tests.helpers import STOCHASTIC_IDS, follow, play

ENV = "SubscriptionDecreasing-v0"


@pytest.mark.parametrize("bad", [math.nan, math.inf, -math.inf])
def test_a_reward_that_is_not_finite_is_refused_and_changes_nothing(bad):
    env = gymnasium.make(ENV, horizon=30)
    agent = agents.make("ucb", env, 0)
    for reward, info in ((bad, {"base_reward": 0.5}), (0.5, {"base_reward": bad}), (bad, None)):
        with pytest.raises(ValueError, match="finite"):
            agent.observe(0, reward, info)
    assert play(env, agent, 0)[0] == play(env, agents.make("ucb", env, 0), 0)[0]


def test_rewards_that_a_wrapper_changed_are_noticed():
    env = gymnasium.wrappers.TransformReward(gymnasium.make(ENV, horizon=3), lambda r: r / 2)
    with pytest.warns(UserWarning, match="a wrapper has changed it"):
        play(env, agents.make("ucb", env, 0), 0)
    with pytest.warns(UserWarning, match=r"base rewards in \[0, 1\]"):
        agents.make("ucb", env, 0).observe(0, 7.0)


# Kernels get only the played arm's reward. What could see more is the code that chooses an
# algorithm, the adapter behind `observe`, and the compiled loop.
CHOOSERS = [pytest.param(name, marks=pytest.mark.slow) for name in ("auto", "anytime", "blind")]


@pytest.mark.parametrize("name", ["ucb", "paper", *CHOOSERS])
def test_the_rewards_of_the_arms_not_played_change_no_action(name):
    def arms_in_both_loops(table):
        env_id, keywords = "LoyaltyCouponAdversarial-v0", {"base_rewards": table}
        env = gymnasium.make(env_id, **keywords)
        compiled = compare(env_id, [name], [1], keywords).plays["arm"].tolist()
        return compiled, play(env, agents.make(name, env, seed=1), 1)[0]

    table = np.random.default_rng(0).random((100, 3)) * [0.3, 1, 0.6]
    honest = arms_in_both_loops(table)
    played = np.eye(3, dtype=bool)[honest[0]]
    assert arms_in_both_loops(np.where(played, table, 1 - table)) == honest
    assert arms_in_both_loops(1 - table)[0] != honest[0]


@pytest.mark.parametrize("name", ["ucb", "paper", *CHOOSERS])
def test_poisoned_infos_and_other_means_change_no_action(name):
    def poison(info):
        return info | {key: 1 - info[key] for key in info.keys() & {"means", "base_rewards"}}

    env = gymnasium.make("LoyaltyCoupon-v0", horizon=200, means=[0.2, 0.5, 0.9])
    other = gymnasium.make("LoyaltyCoupon-v0", horizon=200, means=[0.9, 0.5, 0.2])
    honest = play(env, agents.make(name, env, seed=1), 1)[0]
    assert play(env, agents.make(name, other, seed=1), 1, poison)[0] == honest


class Meddler:
    def __init__(self, env, when, meddle):
        self.hooks = {when: lambda: meddle(env)}
        self.hooks.get("start", int)()

    def act(self, observation):
        self.hooks.get("act", int)()
        return 0

    def observe(self, action, reward, info):
        self.hooks.get("observe", int)()


def reset(env):
    env.reset(seed=0)


def step(env):
    env.step(1)


def practise(env):
    reset(env), step(env), reset(env)


@pytest.mark.parametrize(
    ("when", "meddle"),
    [("act", reset), ("act", step), ("observe", reset), ("observe", step), ("start", practise)],
)
def test_an_agent_that_uses_its_environment_is_not_scored(when, meddle):
    with pytest.raises(AgentFailure, match="the environment that it was given"):
        compare(ENV, {"meddler": lambda env, seed: Meddler(env, when, meddle)}, 1, {"horizon": 4})


def test_practice_is_allowed_to_an_agent_that_owns_up():
    def factory(env, seed):
        return Meddler(env, "start", practise)

    factory.knows_more = True
    assert len(compare(ENV, [factory], 2, {"horizon": 4}).final) == 2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("env_id", [ENV, "WindowDecreasing-v0"])
def test_live_use_needs_only_a_problem_and_total_rewards(env_id):
    # Bonuses that are exact in binary, so that the base reward can be recovered to the last bit.
    env = gymnasium.make(env_id, horizon=60, fidelity="geometric:rate=0.5")
    live, arms = agents.make("auto", env.unwrapped.problem, 3), []
    env.reset(seed=0)
    for _ in range(60):
        arms.append(live.act(None))
        live.observe(arms[-1], env.step(arms[-1])[1])
        live = pickle.loads(pickle.dumps(live))
    assert arms == play(env, agents.make("auto", env, 3), 0)[0]


def test_an_agent_warns_of_plays_that_it_has_not_seen():
    env = gymnasium.make(ENV)
    observation = follow(env, [0, 1, 1])[-1][0]
    agent = agents.make("ucb", env, 0)
    with pytest.warns(UserWarning, match=r"shows 3 plays, but ucb has seen 0.*observe") as caught:
        agent.observe(agent.act(observation), 0.5), agent.act(observation)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("env_id", [each for each in STOCHASTIC_IDS if each != "Satiation-v0"])
def test_auto_learns_from_a_log_that_it_did_not_choose(env_id):
    """Satiation has no exact best sequence of this length to compare with."""
    log = [0] * 30 + [0, 1, 2] * 50
    for means in np.eye(3):
        env = gymnasium.make(env_id, means=means, horizon=len(log) + 60)
        agent, earned = agents.make("auto", env, 0), 0.0
        for arm, step in zip(log, follow(env, log), strict=True):
            agent.observe(arm, step[1])
        for _ in range(60):
            step = env.step(arm := agent.act(step[0]))
            agent.observe(arm, step[1])
            earned += step[1]
        assert earned > 0.85 * best_sequence(env.unwrapped.problem, means, after=log).value


@pytest.mark.filterwarnings("error")
def test_negative_base_rewards_under_noise_on_the_total_raise_no_warning():
    noise = {"kind": "bernoulli", "total": True}
    keywords = {"means": [0.2, 0.4], "fidelity": [0.5] * 30, "noise": noise}
    env = gymnasium.make(ENV, **keywords)
    assert min(step[4]["base_reward"] for step in follow(env, [0] * 30)) == -0.5
    total = play(env, agents.make("ucb", env, 0), 0)[1]
    assert total == compare(ENV, ["ucb"], 1, keywords).final["reward"][0]


def test_a_problem_is_stochastic_unless_the_caller_says_otherwise():
    problem = Problem("loyalty", np.linspace([1, 1], [0, 0], 50).T)
    assert agents.make("paper", problem).name == "raw-ucb"
    assert agents.make("paper", problem, adversarial=True).name == "exp4"
    assert "oracle" not in agents.names(problem)
    with pytest.raises(ValueError, match="oracle needs an environment"):
        agents.make("oracle", problem)
