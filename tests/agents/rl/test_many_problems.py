"""Policies that train on instances, and those of `train`."""

import pickle

import gymnasium
import numpy as np
import pandas as pd
import pytest
import torch
from stable_baselines3 import PPO

import agents
from agents._registry import recipe
from agents.experiments import compare, load, sweep
from agents.rl import (
    ArmActorCritic,
    FidelityVecEnv,
    Policy,
    PooledActorCritic,
    RegretCallback,
    RegretShaping,
    SB3Agent,
    _recipes,
    train,
)
from fidelity_gym.envs.instances import Instances, drawn_keywords
from fidelity_gym.wrappers import RecordRegret
from tests.helpers import play

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*a mini-batch size")]

ENV, SHORT = "SubscriptionCoupon-v0", {"horizon": 12}
TINY = {"steps": 160, "n_envs": 4, "n_steps": 10}
SPEC = "steps=160,n_envs=4,n_steps=10"


@pytest.fixture(scope="module")
def policy():
    return train(ENV, instances="random", horizon=20, steps=24_000, n_envs=100, batch_size=250)


def test_a_policy_learns_problems_that_it_never_met_and_plays_more_arms(policy):
    for n_arms in 3, 6:
        keywords = {"horizon": 20, "n_arms": n_arms}
        results = compare(
            ENV, {"ppo": policy, "random": "random"}, 60, keywords, instances="random"
        )
        ours, random = results.summary()["regret"]
        assert ours < 0.45 * random
        assert not results.totals()[0].knows_more


def test_relabelling_the_arms_relabels_the_policy(policy):
    network = policy.network(gymnasium.make(ENV, n_arms=5))
    rows, order = torch.randn(4, 5, 17, generator=torch.Generator().manual_seed(0)), [3, 0, 4, 1, 2]
    chances = [network.get_distribution(each).distribution.probs for each in (rows, rows[:, order])]
    torch.testing.assert_close(chances[0][:, order], chances[1])
    torch.testing.assert_close(*map(network.predict_values, (rows, rows[:, order])))


@pytest.mark.parametrize("name", ["ppo", "dqn", "recurrent-ppo", "a2c:blind=true"])
def test_an_agent_trains_on_other_instances_than_it_plays(name, tmp_path, monkeypatch):
    drawn, game = [], Instances.game

    def spy(self, seed, resets):
        drawn.append((seed, resets))
        return game(self, seed, resets)

    entry = f"{name}{',' if ':' in name else ':'}{SPEC}"
    results = compare(ENV, {"rl": entry}, 3, SHORT, instances="random", out=tmp_path)
    assert results.summary()["note"].item().endswith("instances, 160 steps, 1 training seed")
    assert not results.totals()[0].knows_more
    played = results.plays.query("seed == 2")["arm"].tolist()
    assert load(tmp_path).replay("rl", 2)["arm"].tolist() == played

    # `train` gives the same policy, and so does the folder's file.
    monkeypatch.setattr(Instances, "game", spy)
    trained = train(ENV, entry, instances="random", **SHORT)
    assert {seed for seed, resets in drawn if resets} == {2**62 + copy for copy in range(4)}
    for each in trained, Policy.load(*tmp_path.glob("trainings/*.npz")):
        again = compare(ENV, {"rl": each}, 3, SHORT, instances="random")
        pd.testing.assert_frame_equal(again.plays, results.plays)


def test_instances_of_a_users_factory_are_trained_on_and_another_draw_trains_anew():
    def make(best=0):
        return gymnasium.make(ENV, means=np.eye(3)[best], **SHORT)

    _recipes.CHECKPOINTS.clear()
    for draw, knows_more in (lambda rng: {"best": rng.integers(3)}, False), (lambda rng: {}, True):
        results = compare(make, [f"a2c:{SPEC}"], 2, instances=draw)
        assert results.totals()[0].knows_more == knows_more
    assert len(_recipes.CHECKPOINTS) == 2


def test_make_trains_on_the_instances_of_its_environment():
    env = gymnasium.make(ENV, instances="random", **SHORT)
    observation, _ = env.reset(seed=1)
    agent, arms = agents.make(f"a2c:{SPEC}", env), []
    for _ in range(12):
        arms.append(agent.act(observation))
        observation, reward, _, _, info = env.step(arms[-1])
        agent.observe(arms[-1], reward, info)
    assert (
        arms == compare(ENV, [f"a2c:{SPEC}"], [1], SHORT, instances="random").plays["arm"].tolist()
    )


def test_the_learning_curve_on_instances_is_the_regret_on_held_out_ones():
    callback = RegretCallback(ENV, episodes=3, instances="random", **SHORT)
    trained, regrets = train(ENV, instances="random", callback=callback, **TINY, **SHORT), []
    for seed in range(3 * 2**61, 3 * 2**61 + 3):
        drawn = Instances(ENV, SHORT, "random").game(seed, 0)
        env = RecordRegret(
            gymnasium.make(ENV, means=drawn.source[0], fidelity=drawn.problem.fidelity)
        )
        regrets.append(play(env, trained(env, seed), seed)[2]["regret"]["pseudo"])
    assert callback.curve[160] == pytest.approx(np.mean(regrets))


def test_a_policy_knows_more_only_on_the_means_that_it_trained_on():
    trained = train(ENV, "a2c", means=[0.2, 0.6], **TINY, **SHORT)
    for means, knows_more in ([0.2, 0.6], True), ([0.6, 0.2], False), ("random", False):
        results = compare(ENV, [trained], 1, SHORT | {"means": means})
        assert results.totals()[0].knows_more == knows_more


def test_a_policy_keeps_its_architecture_in_a_file_without_a_pickle(tmp_path, monkeypatch):
    architecture = {"net_arch": [5, 6, 7], "activation_fn": torch.nn.Tanh}
    trained = train(ENV, instances="random", policy_kwargs=architecture, **TINY, **SHORT)
    trained.save(tmp_path / "policy")
    env = gymnasium.make("Delay-v0", n_arms=4, **SHORT)
    with monkeypatch.context() as patch:
        patch.setattr(pickle, "load", None)
        patch.setattr(pickle, "loads", None)
        loaded = Policy.load(tmp_path / "policy")
        actor = loaded.network(env).mlp_extractor.forward_actor
    assert (len(actor.score), type(actor.activation)) == (7, torch.nn.Tanh)
    assert play(env, loaded(env, 0), 0)[0] == play(env, trained(env, 0), 0)[0]
    assert loaded.recipe(env).fingerprint == trained.recipe(env).fingerprint


def test_a_training_logs_to_the_folder_for_tensorboard(tmp_path, monkeypatch):
    from stable_baselines3.common import logger, utils

    asked = []

    def configure(folder, format_strings):
        asked.extend(format_strings)
        return logger.configure(folder, ["csv"])

    monkeypatch.setattr(utils, "SummaryWriter", object)  # TensorBoard is no dependency.
    monkeypatch.setattr(utils, "configure", configure)
    train(ENV, instances="random", tensorboard_log=tmp_path, **TINY, **SHORT)
    assert asked == ["tensorboard"]
    assert pd.read_csv(tmp_path / "PPO_1/progress.csv")["train/loss"].count() == 3


def test_workers_play_a_policy_as_this_process_does(policy):
    alone, shared = (
        compare(ENV, [policy], 4, SHORT, workers, instances="random") for workers in (1, 2)
    )
    pd.testing.assert_frame_equal(alone.plays, shared.plays)


@pytest.mark.parametrize("kind", ["policy", "sampled", "trainings", "lstm"])
def test_a_run_does_not_depend_on_its_batch(policy, kind):
    keywords = {"instances": "random", **SHORT}
    agent = {
        "policy": lambda: policy,
        "sampled": lambda: SB3Agent(
            PPO("MlpPolicy", FidelityVecEnv(ENV, 1, features=True, **keywords), seed=0),
            deterministic=False,
        ),
        "trainings": lambda: f"a2c:{SPEC},train_seeds=2",
        "lstm": lambda: f"recurrent-ppo:{SPEC}",
    }[kind]()

    def arms(env, seeds):
        plays = compare(env, {"rl": agent}, seeds, SHORT, instances="random").plays
        return plays.query("seed in [5, 130]")["arm"].tolist()

    def one_at_a_time(**keywords):
        return gymnasium.Wrapper(gymnasium.make(ENV, **keywords))

    assert arms(ENV, 140) == arms(ENV, [5, 130]) == arms(one_at_a_time, [5, 130])


def test_a_policy_plays_instances_with_any_number_of_arms(policy):
    def draw(rng):
        return {"n_arms": int(rng.integers(2, 6))}

    results = compare(ENV, [policy], 5, SHORT, instances=draw)
    for seed, n_arms in enumerate(drawn_keywords(draw, seed)["n_arms"] for seed in range(5)):
        env = gymnasium.make(ENV, n_arms=n_arms, **SHORT)
        played = results.plays.query(f"seed == {seed}")["arm"].tolist()
        assert played == play(env, policy(env, seed), seed)[0]


def test_a_sweep_sets_the_parameters_of_the_rl_agents_that_have_them():
    line_up = [f"a2c:{SPEC}", "ppo:protocol=online", "random"]
    grid = {"agents.learning_rate": [0.002], "agents.train_seeds": [2], "agents.a2c.gamma": [0.5]}
    plan = {"envs": [ENV], "agents": line_up, "seeds": 2, "env_kwargs": SHORT, "grid": grid}
    given = [f"a2c:{SPEC},learning_rate=0.002,train_seeds=2,gamma=0.5"]
    given += ["ppo:protocol=online,learning_rate=0.002", "random"]
    assert (
        sweep(plan).final["regret"].tolist()
        == compare(ENV, given, 2, SHORT).final["regret"].tolist()
    )


def test_a_users_ppo_can_start_from_a_policy(policy):
    copies = FidelityVecEnv(ENV, 2, per_arm=True, wrappers=[RegretShaping], n_arms=4, **SHORT)
    model = PPO(PooledActorCritic, copies, n_steps=8, batch_size=16, learning_rate=0.0)
    model.policy.load_state_dict(policy.network(gymnasium.make(ENV, n_arms=4)).state_dict())
    plays = compare(ENV, [model.learn(16), policy], 2, SHORT | {"n_arms": 4}).plays
    assert len({tuple(own["arm"]) for _, own in plays.groupby("agent")}) == 1


@pytest.mark.parametrize(
    ("env_id", "blind"), [(ENV, False), ("Window-v0", False), ("Delay-v0", True)]
)
def test_the_exported_policy_for_one_problem_is_the_one_that_ppo_trains(env_id, blind):
    env = gymnasium.make(env_id, **SHORT)
    ready = recipe(f"a2c:{SPEC}", env, blind=blind).trained(progress=False)
    copies = FidelityVecEnv(env_id, 1, features=True, blind=blind, **SHORT)
    model = PPO(ArmActorCritic, copies, policy_kwargs={"blind": blind})
    model.policy.load_state_dict({k: torch.tensor(v) for k, v in ready.weights[0].items()})
    assert play(env, SB3Agent(model, blind=blind)(env, 0), 0)[0] == play(env, ready(env, 0), 0)[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"algorithm": "sac"}, "unknown algorithm 'sac'"),
        ({"gama": 0.9}, "(?s)unknown keyword 'gama'.*gamma"),
        ({"train_seeds": 2}, "one policy"),
        ({"policy_kwargs": {"net_arch": [8]}}, "at least one more"),
        ({"policy_kwargs": {"activation_fn": lambda: None}}, "can't be saved"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        train(ENV, instances="random", **TINY, **SHORT, **options)


def test_other_files_and_other_arms_than_an_lstms_are_refused(tmp_path):
    compare(ENV, [f"a2c:{SPEC}"], 1, SHORT, out=tmp_path)
    with pytest.raises(ValueError, match="trained on one problem"):
        Policy.load(*tmp_path.glob("trainings/*.npz"))
    with pytest.raises(ValueError, match=r"holds no training.*Policy\.save"):
        Policy.load(tmp_path / "experiment.json")
    recurrent = train(ENV, "recurrent-ppo", **TINY, **SHORT)
    with pytest.raises(ValueError, match="only the n_arms that it trained on"):
        compare(ENV, [recurrent], 1, SHORT | {"n_arms": 4})
