import math

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.wrappers import Autoreset, DelayObservation

from fidelity_gym import ENV_IDS
from fidelity_gym.shapes import Geometric
from fidelity_gym.wrappers import FeatureObservation
from tests.helpers import Repeat, assert_same, follow, random_arms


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
    with pytest.raises(ValueError, match="apply it first"):
        follow(FeatureObservation(DelayObservation(gymnasium.make("Loyalty-v0"), 1)), [0])


def test_features_are_right_over_repeated_actions_and_automatic_resets():
    table = np.random.default_rng(0).random((4, 2))
    expected = [step[0] for step in follow(make(table), [1, 1, 0, 0])]
    env = FeatureObservation(Autoreset(Repeat(make(table).unwrapped)))
    seen = [step[0] for step in follow(env, [0, 0, 0, 1, 0])]
    assert_same(seen[2:], [env.reset()[0], *expected[1::2]])


def test_blind_features_show_neither_f_nor_the_split():
    def steps(base, bonus):
        env = gymnasium.make("Window-v0", base_rewards=[[base] * 2] * 4, fidelity=[bonus] * 3)
        return follow(FeatureObservation(env, blind=True), [1, 0, 0])

    assert_same(steps(0.25, 0.5), steps(0.75, 0.0))
    blocks = [[0.5, 0.25], [math.log(3) / math.log(5), 0], [1, 0], [0.375] * 2, [3**-0.5, 2**-0.5]]
    assert steps(0.25, 0.5)[-1][0] == pytest.approx(np.concatenate([*blocks, [0.25], [1, 0] * 2]))
