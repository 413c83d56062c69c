import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

from fidelity_gym.wrappers import UniformInfo

IDS = ["LoyaltyIncreasing-v0", "SubscriptionDecreasingAdversarial-v0", "WindowDecreasing-v0"]


def infos(env, seed):
    return [env.reset(seed=seed)[1], *(env.step(t % 2)[4] for t in range(4))]


@pytest.mark.parametrize("env_id", IDS)
def test_infos_have_one_form_and_keep_their_values(env_id):
    env = gym.make(env_id, horizon=4)
    first, *steps = infos(env, 0)
    uniform = infos(UniformInfo(env), 0)
    zeros = {key: np.zeros_like(value) for key, value in steps[0].items()}
    np.testing.assert_equal(uniform, [first | step for step in (zeros, *steps)])
    forms = [{key: np.shape(value) for key, value in info.items()} for info in uniform]
    assert forms == forms[:1] * 5


def test_it_is_recovered_from_a_json_spec_and_follows_new_means():
    env = UniformInfo(gym.make(IDS[0], horizon=4, means="random"))
    recovered = gym.make(EnvSpec.from_json(env.spec.to_json()))
    earlier = infos(recovered, 0)
    np.testing.assert_equal(infos(recovered, 1), infos(env, 1))
    assert not np.array_equal(infos(recovered, 1)[-1]["means"], earlier[-1]["means"])


def test_torchrl_finds_the_words_that_it_probes_for():
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
        gym.make(IDS[0], frameskip=1)
