import io
import sys
from functools import partial

import gymnasium
import numpy as np
import pandas as pd
import pytest
import torch
from gymnasium.vector import AutoresetMode
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv

import agents
from agents._registry import recipe
from agents.experiments import compare
from agents.experiments.cli import main
from agents.rl import _recipes, _training
from fidelity_gym.envs import FidelityVectorEnv
from fidelity_gym.wrappers import FeatureObservation, RecordRegret
from tests.helpers import play, run_python

ENV, SHORT = "SubscriptionDecreasing-v0", {"horizon": 30}
TINY = "steps=120,n_envs=4,n_steps=10"
ENTRIES = {
    f"ppo:{TINY},batch_size=20": "trained, 120 steps, 1 training seed",
    f"a2c:{TINY},protocol=meta": "meta, 120 steps, 1 training seed",
    f"dqn:{TINY},learning_starts=20": "trained, 120 steps, 1 training seed",
    f"recurrent-ppo:{TINY},batch_size=20,blind=true": "blind trained, 120 steps, 1 training seed",
    "a2c:protocol=online,blind=true": "blind online, 30 steps",
    "ppo:protocol=online": "online, 30 steps",
    "a2c:protocol=online": "online, 30 steps",
    "dqn:protocol=online": "online, 30 steps",
}


@pytest.fixture(autouse=True)
def _untrained():
    _recipes.CHECKPOINTS.clear()


@pytest.fixture
def resets(monkeypatch):
    """The seed and the info of each reset of the copies that train."""
    seen, reset = [], FidelityVectorEnv.reset

    def spy(self, *, seed=None, options=None):
        observation, info = reset(self, seed=seed, options=options)
        if self.autoreset_mode is AutoresetMode.DISABLED:
            seen.append((seed, info))
        return observation, info

    monkeypatch.setattr(FidelityVectorEnv, "reset", spy)
    return seen


@pytest.mark.slow
def test_ppo_learns_to_alternate_between_the_two_best_arms():
    # That earns 1.5 a round. Random play earns 1.24, and the best single arm 0.87.
    keywords = {"means": [0.7, 0.3, 0.1], "horizon": 20}
    entry = "ppo:steps=30000,n_steps=20,gamma=0.8"
    assert compare(ENV, [entry], 5, keywords).final["regret"].mean() < 0.03 * 30


@pytest.mark.slow
def test_shaping_finds_the_long_streak_that_plain_rewards_hide():
    # Staying on arm 1 earns 1.17 a round, and on arm 0, which has the best base mean, 0.72.
    entries = [f"ppo:steps=20000,batch_size=500,shaping={on}" for on in ("true", "false")]
    final = compare("SubscriptionIncreasing-v0", entries, 1, {"horizon": 200}).final
    assert final["regret"].tolist() == pytest.approx([0, 90], abs=3)


@pytest.mark.parametrize("entry", ENTRIES)
def test_a_row_is_labelled_and_replays_without_the_hidden_infos(entry):
    def poison(info):
        info.update({key: 1 - info[key] for key in info.keys() & {"means", "base_rewards"}})
        return info

    results = compare(ENV, [entry], [3, 4], SHORT)
    assert results.summary()["note"].item() == ENTRIES[entry]
    _recipes.CHECKPOINTS.clear()
    env = RecordRegret(gymnasium.make(ENV, **SHORT))
    arms, total, info = play(env, agents.make(entry, env, seed=4), 4, poison)
    assert arms == results.plays.query("seed == 4")["arm"].tolist()
    row = results.final.iloc[1]
    assert (total, info["regret"]["pseudo"]) == (row["reward"], pytest.approx(row["regret"]))


@pytest.mark.parametrize("name", ["ppo", "a2c", "dqn"])
def test_online_play_equals_sb3s_own_learn(name, monkeypatch):
    built, new_model = [], _training.new_model
    monkeypatch.setattr(
        _training, "new_model", lambda *args: built.append(args) or new_model(*args)
    )
    env = gymnasium.make(ENV, horizon=120)
    arms, _, _ = play(env, agents.make(name, env, seed=2, protocol="online"), seed=2)

    [(_, policy, _, key, settings)], expected = built, []
    spied = gymnasium.wrappers.TransformAction(env, lambda a: expected.append(a) or a, None)
    own_env = DummyVecEnv([lambda: FeatureObservation(spied)])
    own_env.seed(2)
    with _training.PrivateRandomState(key).entered():
        model = new_model(name, policy, own_env, key, settings).learn(120)
    assert type(model) is {"ppo": PPO, "a2c": A2C, "dqn": DQN}[name]
    assert arms == expected


@pytest.mark.parametrize("entry", [f"a2c:{TINY}", "a2c:protocol=online"])
def test_a_wrapper_that_changes_the_observations_form_changes_no_play(entry):
    def plays(wrapper, entry):
        return (
            compare(lambda: wrapper(gymnasium.make(ENV, **SHORT)), [entry], 1).plays["arm"].tolist()
        )

    blind = partial(FeatureObservation, blind=True)
    for wrapper in FeatureObservation, gymnasium.wrappers.FlattenObservation:
        assert plays(wrapper, entry) == plays(lambda env: env, entry)
    assert plays(blind, f"{entry},blind=true") == plays(lambda env: env, f"{entry},blind=true")
    with pytest.raises(ValueError, match=r"hides the base rewards.*blind=true"):
        plays(blind, entry)


def test_the_label_counts_the_steps_that_were_taken(monkeypatch):
    batches, step = [], FidelityVectorEnv.step
    monkeypatch.setattr(
        FidelityVectorEnv, "step", lambda self, arms: batches.append(len(arms)) or step(self, arms)
    )
    env = gymnasium.make(ENV, means="random", **SHORT)
    ready = recipe("a2c:steps=81,n_envs=4,n_steps=10", env).trained(progress=False)
    assert ready.note == "meta, 120 steps, 1 training seed"
    assert sum(batches) == 120


def test_each_training_seed_trains_once_and_on_no_evaluation_seed(resets):
    entries = [f"a2c:{TINY},train_seed={seed}" for seed in range(2)]
    compare(ENV, entries, 5, SHORT)
    agents.make(entries[0], gymnasium.make(ENV, **SHORT), seed=9)
    seeds = [seed for listed, _ in resets if listed for seed in listed]
    assert len(seeds) == len(set(seeds)) == 2 * 4
    with pytest.raises(ValueError, match="seeds must be"):
        compare(ENV, entries, [min(seeds)], SHORT)


def test_trained_meets_the_instance_and_meta_never_does(resets):
    env = gymnasium.make(ENV, means=[0.7, 0.3, 0.1], horizon=10)
    agents.make(f"a2c:{TINY}", env)
    assert {tuple(row) for _, info in resets for row in info["means"]} == {(0.7, 0.3, 0.1)}
    resets.clear()
    agents.make(f"a2c:{TINY},protocol=meta", env)
    means = [tuple(row) for _, info in resets for row in info["means"]]
    assert len(set(means) - {(0.7, 0.3, 0.1)}) == len(means) == 16


def test_meta_trains_on_the_prior_that_it_is_scored_on(resets):
    prior = {"kind": "uniform", "low": 0.91, "high": 0.95}
    agents.make(f"a2c:{TINY}", gymnasium.make(ENV, means=prior, horizon=10))
    means = np.array([info["means"] for _, info in resets])
    assert 0.91 <= means.min() < means.max() <= 0.95


@pytest.mark.parametrize("protocol", ["online", f"trained,{TINY}"])
@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        ("Window-v0", {"window": 50}),
        ("WindowDecreasingAdversarial-v0", {"window": 1}),
        ("LoyaltyCoupon-v0", {"noise": {"kind": "gaussian", "sd": 1, "clip": False}}),
    ],
)
def test_a_blind_agent_needs_only_the_total_reward(protocol, env_id, keywords):
    entry, keywords = f"a2c:blind=true,protocol={protocol}", keywords | SHORT
    env = gymnasium.make(env_id, **keywords)
    arms, _, _ = play(env, agents.make(entry, env, seed=4), 4, lambda info: {})
    assert arms == compare(env_id, [entry], [4], keywords).plays["arm"].tolist()


@pytest.mark.parametrize(
    ("given", "last"), [("", 0), (",ent_coef=0.3", 0.3), (",ent_coef=0.3,ent_fraction=1", 0.03)]
)
def test_a_given_entropy_bonus_stays_constant_unless_told_to_fall(monkeypatch, given, last):
    used = []
    monkeypatch.setattr(A2C, "train", lambda model: used.append(model.ent_coef))
    agents.make(f"a2c:steps=400,n_envs=4,n_steps=10{given}", gymnasium.make(ENV, **SHORT))
    assert used[-1] == pytest.approx(last)


@pytest.mark.parametrize(("protocol", "stochastic"), [("trained", False), ("meta", True)])
def test_only_trained_meets_the_adversary(resets, protocol, stochastic):
    env = gymnasium.make("LoyaltyCouponAdversarial-v0", **SHORT)
    agents.make(f"a2c:{TINY}", env, protocol=protocol)
    assert {"means" in info for _, info in resets} == {stochastic}


def test_one_meta_policy_serves_all_base_rewards(resets):
    for keywords in {}, {"means": "random"}, {"base_rewards": "drift"}:
        agents.make(f"a2c:{TINY},protocol=meta", gymnasium.make(ENV, **SHORT, **keywords))
    assert sum(seeds is not None for seeds, _ in resets) == 1


def test_training_shows_a_progress_bar_on_a_terminal(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    compare(ENV, [f"a2c:{TINY},train_seed=1"], 1, SHORT, progress=False)
    assert not terminal.getvalue()
    compare(ENV, [f"a2c:{TINY}"], 1, SHORT)
    assert "Training a2c" in terminal.getvalue()


def test_global_random_state_is_left_alone():
    def state():
        return np.random.get_state()[1:3], torch.get_rng_state().numpy()  # noqa: NPY002

    before = state()
    compare(ENV, list(ENTRIES), 1, SHORT)
    np.testing.assert_equal(state(), before)


@pytest.mark.slow
def test_two_workers_give_the_same_rows(tmp_path):
    env = gymnasium.make(ENV, **SHORT)
    A2C("MultiInputPolicy", env, seed=0).save(tmp_path / "model.zip")
    entries = [*ENTRIES, f"sb3:path={tmp_path}/model.zip"]
    alone, shared = (compare(ENV, entries, 2, SHORT, workers) for workers in (1, 2))
    pd.testing.assert_frame_equal(alone.plays, shared.plays)


def test_the_command_line_labels_its_rows(tmp_path, capsys):
    line_up = f"a2c:{TINY},dqn:protocol=online"
    options = f"--agents {line_up} --seeds 2 --horizon 30 --workers 1 --out".split()
    assert main(["compare", ENV, *options, str(tmp_path)]) == 0
    table = capsys.readouterr().out
    assert "trained, 120 steps, 1 training seed" in table
    assert "online, 30 steps" in table


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("ppo:protocol=offline", "unknown protocol 'offline'.*online, trained, meta"),
        ("ppo:protocol=online,steps=1000", "unknown online ppo parameter 'steps'"),
        ("dqn:ent_coef=0.1", "unknown trained dqn parameter 'ent_coef'"),
        ("ppo:gama=0.9", "Did you mean 'gamma'"),
        ("a2c:gamma=1.5", r"gamma must be a number in \[0, 1\]"),
        ("ppo:train_seeds=0", "train_seeds must be a whole number, at least 1"),
        ("ppo:blind=true,shaping=true", "shaping needs f"),
        ("recurrent-ppo:protocol=online", "has no online protocol"),
        ("ppo:steps=0", "steps must be a whole number, at least 1"),
        ("ppo:train_seed=-1", "train_seed must be a whole number, at least 0"),
        ("ppo:protocol=online,n_steps=1", "n_steps must be a whole number, at least 2"),
    ],
)
def test_bad_parameters_are_refused_before_any_training(resets, entry, message):
    with pytest.raises(ValueError, match=message):
        compare(ENV, [f"a2c:{TINY}", entry], 1, SHORT)
    assert not resets


def test_without_sb3_the_message_says_what_to_install():
    code = f"""
import sys
sys.modules["stable_baselines3"] = None
import gymnasium, agents
try:
    agents.make("ppo", gymnasium.make("fidelity_gym:{ENV}"))
except ImportError as error:
    print(error)
"""
    assert 'pip install ".[rl]"' in run_python(code)


@pytest.mark.parametrize(
    ("horizon", "steps"), [(50, "600,000"), (2000, "1,200,000"), (10**5, "6,000,000")]
)
def test_the_default_steps_grow_with_the_horizon_up_to_a_limit(horizon, steps):
    env = gymnasium.make("LoyaltyCoupon-v0", horizon=horizon)
    assert recipe("ppo", env).note == f"trained, {steps} steps, 1 training seed"
