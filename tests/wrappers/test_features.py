import math

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from fidelity_gym import ENV_IDS
from fidelity_gym.shapes import Geometric
from fidelity_gym.wrappers import FeatureObservation
from tests.helpers import assert_same, follow, random_arms


def make(table):
    env = gymnasium.make("SubscriptionDecreasing-v0", base_rewards=table, fidelity=Geometric(0.5))
    return FeatureObservation(env)


def test_features_by_hand():
    features = follow(make([[0.2, 1], [0.6, 1], [0, 0], [0, 0]]), [0, 0])[-1][0]
    blocks = [
        [0.5, 0],
        [math.log(3) / math.log(5), 0],
        [1, 0],
        [0.25, 1],
        [1.875 / 4] * 2,
        [0.4, 0.5],
        [3**-0.5, 1],
        [0.5],
    ]
    assert features == pytest.approx(np.concatenate(blocks))


def test_rewards_that_were_not_seen_leave_no_trace():
    rng = np.random.default_rng(0)
    (table, other), arms = rng.random((2, 30, 3)), rng.integers(3, size=30)
    other[np.arange(30), arms] = table[np.arange(30), arms]
    assert_same(*([step[0] for step in follow(make(each), arms)] for each in (table, other)))


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped version")
@pytest.mark.parametrize("env_id", ENV_IDS)
def test_features_stay_in_their_space(env_id):
    env = FeatureObservation(gymnasium.make(env_id, horizon=30))
    check_env(env, skip_render_check=True)
    for arms in (random_arms(env), [1] * 30):
        assert all(step[0] in env.observation_space for step in follow(env, arms))


def test_it_refuses_observations_that_another_wrapper_changed():
    flat = gymnasium.wrappers.FlattenObservation(gymnasium.make("Loyalty-v0"))
    with pytest.raises(ValueError, match="apply it first"):
        FeatureObservation(flat)
