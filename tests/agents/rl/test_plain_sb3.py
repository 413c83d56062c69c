"""Stable-Baselines3 as it comes, with nothing from `agents`."""

import gymnasium
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv, VecNormalize

from fidelity_gym.wrappers import FeatureObservation
from tests.helpers import assert_same

ENV, SHORT = "fidelity_gym:SubscriptionDecreasing-v0", {"horizon": 8}
SMALL = {"n_steps": 16, "batch_size": 16, "n_epochs": 1, "seed": 0}


def test_ppo_takes_the_environment_as_it_is():
    env = gymnasium.make(ENV, **SHORT)
    check_env(env)
    check_env(FeatureObservation(env))
    model = PPO("MultiInputPolicy", env, **SMALL).learn(32)
    assert [episode["l"] for episode in model.ep_info_buffer] == [8] * 4


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*render_mode")
@pytest.mark.parametrize("method", ["spawn", "forkserver"])
def test_a_subprocess_equals_this_process(method):
    here = make_vec_env(ENV, seed=3, env_kwargs=SHORT)
    there = make_vec_env(
        ENV,
        seed=3,
        env_kwargs=SHORT,
        vec_env_cls=SubprocVecEnv,
        vec_env_kwargs={"start_method": method},
    )
    try:
        assert_same(there.reset(), here.reset())
        for arms in np.random.default_rng(0).integers(3, size=(20, 1)):
            seen, expected = there.step(arms), here.step(arms)
            assert_same(seen[0], expected[0])
            np.testing.assert_allclose(seen[1:3], expected[1:3], rtol=1e-6)
    finally:
        there.close()


def test_vec_normalize_survives_save_and_load(tmp_path):
    env = VecNormalize(make_vec_env(ENV, 2, env_kwargs=SHORT))
    PPO("MultiInputPolicy", env, **SMALL).learn(32)
    env.save(tmp_path / "statistics.pkl")
    loaded = VecNormalize.load(tmp_path / "statistics.pkl", make_vec_env(ENV, 2, env_kwargs=SHORT))
    env.training = loaded.training = False
    assert_same(loaded.reset(), env.reset())
    assert np.all(loaded.reset()["counts"] < 0)
