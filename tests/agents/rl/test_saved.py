import pickle
import warnings
from functools import partial

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium.wrappers import FlattenObservation, FrameStackObservation, NormalizeObservation
from sb3_contrib import MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

import agents
from agents.experiments import compare, load
from agents.rl import FidelityVecEnv, RegretCallback, SB3Agent
from fidelity_gym.wrappers import FeatureObservation
from tests.helpers import play

ENV, SHORT = "SubscriptionDecreasing-v0", {"horizon": 30}

pytestmark = pytest.mark.filterwarnings("ignore:.*SB3 truncates")


def save(folder, algorithm=A2C, features=False, normalize=False, seed=0):
    """A barely trained model, its environment, and the entry that names it."""
    env = FidelityVecEnv(ENV, 1, features=features, **SHORT)
    env = VecNormalize(env) if normalize else env
    small = {"buffer_size": 100} if algorithm is DQN else {"n_steps": 64}
    model = algorithm("MlpPolicy" if features else "MultiInputPolicy", env, seed=seed, **small)
    model.learn(64).save(folder / "model.zip")
    if not normalize:
        return model, env, f"sb3:path={folder}/model.zip"
    env.training = False
    env.save(folder / "statistics.pkl")
    return model, env, f"sb3:path={folder}/model.zip,normalizer={folder}/statistics.pkl"


def own_arms(model, own_env, keeps_state=True):
    """SB3's own loop on seed 5."""
    own_env.seed(5)
    observation, state, played = own_env.reset(), None, []
    for _ in range(30):
        arms, state = model.predict(observation, state if keeps_state else None, deterministic=True)
        observation = own_env.step(arms)[0]
        played.append(arms.item())
    return played


def erratic(algorithm, own_env, **keywords):
    """A model whose arm depends on every input, so that any wrong one shows."""
    is_dict = isinstance(own_env.observation_space, gymnasium.spaces.Dict)
    policy = ("MultiInput" if is_dict else "Mlp") + "Lstm" * (algorithm is RecurrentPPO) + "Policy"
    model = algorithm(policy, own_env, n_steps=8, seed=0, **keywords).learn(8)
    while True:
        for name, weights in model.policy.named_parameters():
            torch.nn.init.normal_(weights, std=0 if "bias" in name else 2)
        if len(set(own_arms(model, own_env))) > 1:
            return model


@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize(("algorithm", "features"), [(PPO, False), (A2C, True), (DQN, True)])
def test_it_plays_as_it_does_in_sb3(tmp_path, algorithm, features, normalize):
    model, own_env, entry = save(tmp_path, algorithm, features, normalize)
    expected = own_arms(model, own_env)
    env = gymnasium.make(ENV, **SHORT)
    assert play(env, agents.make(entry, env), seed=5)[0] == expected
    results = compare(ENV, [entry], [5], SHORT)
    assert results.plays["arm"].tolist() == expected
    assert results.summary()["note"].item() == "saved model, 64 steps"


def test_a_recurrent_model_keeps_its_state_within_an_episode_only(tmp_path):
    own_env = FidelityVecEnv(ENV, 1, features=True, **SHORT)
    model = erratic(RecurrentPPO, own_env, batch_size=8, policy_kwargs={"lstm_hidden_size": 16})
    model.save(tmp_path / "model.zip")
    expected = own_arms(model, own_env)
    assert expected != own_arms(model, own_env, keeps_state=False)
    plays = compare(ENV, [f"sb3:path={tmp_path}/model.zip"], [4, 5], SHORT).plays
    assert plays.query("seed == 5")["arm"].tolist() == expected


def blind(env):
    return FeatureObservation(env, blind=True)


def per_arm(env):
    return FeatureObservation(env, per_arm=True)


def as_floats(env):
    return gymnasium.wrappers.DtypeObservation(env, np.float32)


def stack(env):
    return FrameStackObservation(env, 3)


def vec_stack(env):
    return VecFrameStack(env, 3)


SB3_STACK, GYMNASIUM_STACK = ",stack=VecFrameStack", ",stack=FrameStackObservation"


@pytest.mark.parametrize("env_id", [ENV, "Window-v0"])
@pytest.mark.parametrize(
    ("wrappers", "vec_wrappers", "said"),
    [
        ([FlattenObservation], [], ""),
        ([blind], [], ",blind=true"),
        ([], [vec_stack], SB3_STACK),
        ([FlattenObservation], [vec_stack], SB3_STACK),
        ([FeatureObservation], [VecNormalize, vec_stack], SB3_STACK),
        ([FeatureObservation], [vec_stack, VecNormalize], SB3_STACK),
        ([], [VecNormalize, vec_stack], SB3_STACK),
        ([FlattenObservation, as_floats], [VecNormalize], ""),
        ([per_arm], [], ""),
        ([stack], [], GYMNASIUM_STACK),
        ([stack, FlattenObservation], [], GYMNASIUM_STACK),
        ([FeatureObservation, stack], [], GYMNASIUM_STACK),
    ],
)
def test_other_observations_play_as_in_sb3_once_the_advice_is_followed(
    tmp_path, env_id, wrappers, vec_wrappers, said
):
    own_env = gymnasium.make(env_id, **SHORT)
    for wrapper in [*wrappers, lambda env: DummyVecEnv([lambda: env]), *vec_wrappers]:
        own_env = wrapper(own_env)
    model, entry = erratic(A2C, own_env), f"sb3:path={tmp_path}/model"
    model.save(tmp_path / "model")
    if normalizer := model.get_vec_normalize_env():
        normalizer.training = False
        normalizer.save(tmp_path / "statistics.pkl")
        entry += f",normalizer={tmp_path}/statistics.pkl"
    env, expected = gymnasium.make(env_id, **SHORT), own_arms(model, own_env)
    if said:
        with pytest.raises(ValueError, match=said[1:]):
            agents.make(entry, env)
    assert play(env, agents.make(entry + said, env), seed=5)[0] == expected


def test_an_unknown_wrapper_is_named_as_a_possible_cause(tmp_path):
    env = gymnasium.make(ENV, **SHORT)
    A2C("MlpPolicy", NormalizeObservation(FeatureObservation(env))).save(tmp_path / "model")
    with pytest.raises(ValueError, match="neither flattens nor stacks; enter it as a factory"):
        agents.make(f"sb3:path={tmp_path}/model", env)


@pytest.mark.parametrize(("algorithm", "features"), [(PPO, False), (DQN, False), (DQN, True)])
def test_a_missing_normalizer_is_refused(tmp_path, algorithm, features):
    save(tmp_path, algorithm, features, normalize=True)
    with pytest.raises(ValueError, match="trained under VecNormalize; add normalizer=FILE"):
        compare(ENV, [f"sb3:path={tmp_path}/model.zip"], 1, SHORT)


def test_a_normalizer_of_rewards_alone_need_not_be_given(tmp_path):
    own_env = VecNormalize(FidelityVecEnv(ENV, 1, features=True, **SHORT), norm_obs=False)
    (model := erratic(A2C, own_env)).save(tmp_path / "model")
    results = compare(ENV, [f"sb3:path={tmp_path}/model,normalizer=false"], [5], SHORT)
    assert results.plays["arm"].tolist() == own_arms(model, own_env)


def test_a_normalizer_that_the_model_never_had_is_warned_of(tmp_path):
    entry = save(tmp_path, normalize=True)[2]
    save(tmp_path)
    with pytest.warns(UserWarning, match="trained without VecNormalize"):
        agents.make(entry, gymnasium.make(ENV, **SHORT))


def test_a_changed_model_does_not_resume_the_old_one(tmp_path):
    compare(ENV, [save(tmp_path)[2]], 1, SHORT, out=tmp_path / "runs")
    compare(ENV, [save(tmp_path, seed=1)[2]], 1, SHORT, out=tmp_path / "runs")
    assert len(load(tmp_path / "runs", earlier=True).final) == 2


def test_bad_files_are_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(tmp_path, features=True, normalize=True)
    (tmp_path / "statistics.pkl").rename("of_features.pkl")
    save(tmp_path)
    (tmp_path / "notes.txt").write_text("could be anything\n")
    (tmp_path / "list.pkl").write_bytes(pickle.dumps([1, 2]))
    (tmp_path / "empty.zip").write_bytes(b"PK\x05\x06" + bytes(18))
    for entry, message in {
        "sb3": "path must name a file",
        "sb3:path=absent.zip": "path must name a file.*absent.zip",
        "sb3:path=notes.txt": "holds no SB3 model",
        "sb3:path=empty.zip": "holds no SB3 model",
        "sb3:path=model,stack=4": "unknown stack 4.*VecFrameStack",
        "sb3:path=model,blind=true": "one observation with neither stack nor blind",
        "sb3:file=model.zip": "unknown sb3 parameter 'file'",
        "sb3:path=model.zip,normalizer=absent.pkl": "normalizer must name a file",
        "sb3:path=model.zip,normalizer=notes.txt": "holds no VecNormalize",
        "sb3:path=model.zip,normalizer=list.pkl": "holds no VecNormalize",
        "sb3:path=model.zip,normalizer=of_features.pkl": "holds no VecNormalize",
    }.items():
        with pytest.raises(ValueError, match=message):
            agents.make(entry, gymnasium.make(ENV, **SHORT))
    with pytest.raises(ValueError, match="n_arms and horizon that it was trained with"):
        agents.make("sb3:path=model.zip", gymnasium.make(ENV, n_arms=4, **SHORT))


def test_a_model_in_memory_plays_as_in_sb3_with_its_normalizer_and_stack(tmp_path):
    normalizer = VecNormalize(FidelityVecEnv(ENV, 1, features=True, **SHORT))
    model = erratic(A2C, own_env := vec_stack(normalizer))
    normalizer.training = False
    results = compare(ENV, [model], [5], SHORT, out=tmp_path)
    assert results.plays["arm"].tolist() == (arms := own_arms(model, own_env))
    note = "SB3 model, 8 steps, trained on this instance"
    assert results.summary()[["agent", "note"]].values.tolist() == [["A2C", note]]

    compare(ENV, [model], [5], SHORT, out=tmp_path)
    assert len(load(tmp_path, earlier=True).final) == 1
    model.learn(8)
    assert results.replay("A2C", 5)["arm"].tolist() == arms
    compare(ENV, [model], [5], SHORT, out=tmp_path)
    assert len(load(tmp_path, earlier=True).final) == 2


@pytest.mark.parametrize(
    "make", [lambda **k: FidelityVecEnv(ENV, 2, **k), partial(gymnasium.make, ENV)]
)
def test_a_model_in_memory_knows_more_on_the_means_that_it_trained_on(make):
    def knows_more(trained_on, scored_on):
        model = A2C("MultiInputPolicy", make(means=trained_on, **SHORT))
        return compare(ENV, [model], 1, SHORT | {"means": scored_on}).totals()[0].knows_more

    assert knows_more([0.1, 0.2], [0.1, 0.2])
    assert not knows_more([0.1, 0.2], [0.2, 0.1])


@pytest.mark.parametrize(
    ("algorithm", "chances"),
    [(A2C, [0.2, 0.5, 0.3]), (RecurrentPPO, [0.2, 0.5, 0.3]), (DQN, [0.1, 0.8, 0.1])],
)
def test_sampled_arms_follow_the_policy_and_repeat(algorithm, chances):
    policy = "MlpLstmPolicy" if algorithm is RecurrentPPO else "MlpPolicy"
    small = {"buffer_size": 1} if algorithm is DQN else {}
    model = algorithm(policy, FidelityVecEnv(ENV, 1, features=True, **SHORT), **small)
    last = model.q_net.q_net[-1] if algorithm is DQN else model.policy.action_net
    last.weight.data[:], last.bias.data[:] = 0, torch.tensor([0.2, 0.5, 0.3]).log()
    if algorithm is DQN:
        model.exploration_rate = 0.3
    results = compare(ENV, {"m": SB3Agent(model, deterministic=False)}, 40, SHORT)
    shares = np.bincount(results.plays["arm"]) / len(results.plays)
    assert shares == pytest.approx(chances, abs=0.05)
    played = results.plays.query("seed == 7")["arm"].tolist()
    assert results.replay("m", 7)["arm"].tolist() == played
    assert set(compare(ENV, [model], 1, SHORT).plays["arm"]) == {1}


def never_twice_running():
    env = gymnasium.make(ENV, **SHORT)
    return ActionMasker(env, lambda env: env.unwrapped.observation()["streaks"] == 0)


def test_a_maskable_model_plays_with_its_masks_or_is_refused(tmp_path):
    model = MaskablePPO("MultiInputPolicy", never_twice_running(), seed=0)
    model.policy.action_net.bias.data[:] = torch.tensor([20.0, 0, 10])
    model.save(tmp_path / "model")
    entry = f"sb3:path={tmp_path}/model"
    for each in entry, f"{entry},deterministic=false":
        assert compare(never_twice_running, [each], 1).plays["arm"].tolist() == [0, 2] * 15
    with pytest.raises(ValueError, match=r"takes action masks.*masks=false"):
        compare(ENV, [entry], 1, SHORT)
    assert set(compare(ENV, [f"{entry},masks=false"], 1, SHORT).plays["arm"]) == {0}


def test_a_model_takes_what_the_wrappers_of_the_scored_environment_give():
    def make():
        return gymnasium.wrappers.RescaleObservation(blind(gymnasium.make(ENV, **SHORT)), -1.0, 1.0)

    model = erratic(A2C, own_env := DummyVecEnv([make]))
    assert compare(make, [model], [5]).plays["arm"].tolist() == own_arms(model, own_env)


def test_normalized_integers_are_warned_of_in_training_and_in_scoring():
    def model(env, **keywords):
        return A2C("MultiInputPolicy", VecNormalize(env, **keywords))

    plain = DummyVecEnv([lambda: gymnasium.make(ENV, **SHORT)])
    for action in (
        lambda: model(FidelityVecEnv(ENV, 1, **SHORT)).learn(5),
        lambda: model(plain).learn(5, RegretCallback(ENV, episodes=1, **SHORT)),
        lambda: compare(ENV, [model(plain)], 1, SHORT),
    ):
        with pytest.warns(UserWarning, match="SB3 truncates"):
            action()
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*SB3 truncates")
        compare(ENV, [model(FidelityVecEnv(ENV, 1, **SHORT), norm_obs=False).learn(5)], 1, SHORT)
        A2C("MlpPolicy", VecNormalize(FidelityVecEnv(ENV, 1, features=True, **SHORT))).learn(5)
