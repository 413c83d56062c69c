import pickle

import gymnasium
import pytest
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.vec_env import VecNormalize

import agents
from agents.experiments import compare
from agents.rl import FidelityVecEnv
from tests.helpers import play

ENV, SHORT = "SubscriptionDecreasing-v0", {"horizon": 30}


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


@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize(("algorithm", "features"), [(PPO, False), (A2C, True), (DQN, True)])
def test_it_plays_as_it_does_in_sb3(tmp_path, algorithm, features, normalize):
    model, own_env, entry = save(tmp_path, algorithm, features, normalize)
    own_env.seed(5)
    observation, expected = own_env.reset(), []
    for _ in range(30):
        arms = model.predict(observation, deterministic=True)[0]
        observation = own_env.step(arms)[0]
        expected.append(arms.item())
    env = gymnasium.make(ENV, **SHORT)
    assert play(env, agents.make(entry, env), seed=5)[0] == expected
    results = compare(ENV, [entry], [5], SHORT)
    assert results.plays["arm"].tolist() == expected
    assert results.summary()["note"].item() == "saved model, 64 steps"


def test_a_changed_model_does_not_resume_the_old_one(tmp_path):
    compare(ENV, [save(tmp_path)[2]], 1, SHORT, out=tmp_path / "runs")
    with pytest.raises(ValueError, match="sb3:path"):
        compare(ENV, [save(tmp_path, seed=1)[2]], 1, SHORT, out=tmp_path / "runs")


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
