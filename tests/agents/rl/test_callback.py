import gymnasium
import numpy as np
import pandas as pd
import pytest
import torch
from stable_baselines3 import A2C, DQN
from stable_baselines3.common.logger import configure
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

import agents
from agents.rl import FidelityVecEnv, RegretCallback
from fidelity_gym.wrappers import RecordRegret
from tests.helpers import play

ENV, SHORT = "SubscriptionDecreasing-v0", {"horizon": 20}


def test_it_logs_a_regret_known_by_hand(tmp_path):
    # Arm 2 earns 0.35 + 0.7^(n − 1) in round n. Alternating arms 0 and 1 earns 1.575 a round.
    model = A2C("MultiInputPolicy", gymnasium.make(ENV, **SHORT), learning_rate=0.0)
    model.policy.action_net.bias.data[2] = 100
    model.set_logger(configure(str(tmp_path), ["csv"]))
    model.learn(25, RegretCallback(ENV, every=10, episodes=2, **SHORT))
    regret = 20 * (1.575 - 0.35) - (1 - 0.7**20) / 0.3
    logged = pd.read_csv(tmp_path / "progress.csv")["regret/pseudo"]
    assert logged.tolist() == pytest.approx([regret] * 4)


@pytest.mark.parametrize(
    ("env_id", "keywords", "notion"),
    [(ENV, {"means": "random"}, "pseudo"), ("LoyaltyCouponAdversarial-v0", {}, "hindsight")],
)
def test_the_last_point_is_the_regret_of_the_saved_model(tmp_path, env_id, keywords, notion):
    keywords = keywords | SHORT
    normalizer = VecNormalize(FidelityVecEnv(env_id, 2, features=True, **keywords))
    callback = RegretCallback(
        env_id, 30, episodes=3, notion=notion, stack="VecFrameStack", **keywords
    )
    A2C("MlpPolicy", VecFrameStack(normalizer, 2), seed=0).learn(70, callback).save(tmp_path / "m")
    normalizer.save(tmp_path / "n")
    env, regrets = RecordRegret(gymnasium.make(env_id, **keywords)), []
    for seed in range(3 * 2**61, 3 * 2**61 + 3):
        agent = agents.make(
            f"sb3:path={tmp_path}/m,normalizer={tmp_path}/n,stack=VecFrameStack", env
        )
        regrets.append(play(env, agent, seed)[2]["regret"][notion])
    assert list(callback.curve) == [0, 30, 60, 70]
    assert callback.curve[70] == pytest.approx(np.mean(regrets))


@pytest.mark.parametrize("algorithm", [A2C, DQN])
def test_it_leaves_the_training_as_it_was(algorithm):
    def weights(callback):
        env = FidelityVecEnv(ENV, 2, features=True, **SHORT)
        model = algorithm("MlpPolicy", env, seed=0).learn(160, callback)
        return torch.nn.utils.parameters_to_vector(model.policy.parameters())

    assert torch.equal(weights(None), weights(RegretCallback(ENV, 50, episodes=2, **SHORT)))


def test_the_notion_reward_needs_no_optimum():
    # The optimum has 10^20 states. Arm 0 earns its mean, 1, and 0.25 on its plays 2 to 19.
    keywords = {
        "horizon": 30,
        "window": 20,
        "means": [1] + [0] * 9,
        "fidelity": [0, *[0.25] * 18, 0],
    }
    model = A2C("MultiInputPolicy", gymnasium.make("Window-v0", **keywords), learning_rate=0.0)
    model.policy.action_net.bias.data[0] = 100
    model.learn(5, callback := RegretCallback("Window-v0", episodes=2, notion="reward", **keywords))
    assert callback.curve[5] == pytest.approx(30 + 18 * 0.25)


def test_another_environment_than_the_models_is_refused_before_training():
    model = A2C("MlpPolicy", FidelityVecEnv(ENV, 1, features=True, **SHORT))
    with pytest.raises(ValueError, match="n_arms and horizon"):
        model.learn(10, RegretCallback(ENV, n_arms=4, episodes=1, **SHORT))
    assert model.num_timesteps == 0
