import warnings
from functools import partial

import gymnasium
import numpy as np
import pytest
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv

from agents.rl import FidelityVecEnv
from fidelity_gym.wrappers import FeatureObservation
from tests.helpers import assert_same


@pytest.mark.parametrize("form", [{}, {"features": True}, {"blind": True}])
@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        ("LoyaltyCoupon-v0", {}),
        ("SubscriptionStep-v0", {"means": "random", "noise": "beta"}),
        ("Delay-v0", {}),
        ("Window-v0", {"max_episode_steps": 6}),
        ("SubscriptionDecreasingAdversarial-v0", {}),
    ],
)
def test_it_equals_dummy_vec_env(env_id, keywords, form):
    keywords = keywords | {"horizon": 10}
    wrapper = partial(FeatureObservation, blind="blind" in form) if form else None
    dummy = make_vec_env(env_id, 4, seed=7, env_kwargs=keywords, wrapper_class=wrapper)
    ours = FidelityVecEnv(env_id, 4, **form, **keywords)
    ours.seed(7)
    assert ours.observation_space == dummy.observation_space
    assert ours.action_space == dummy.action_space
    for _ in range(2):  # The second reset has no seed, and comes in the middle of an episode.
        assert_same(ours.reset(), dummy.reset())
        for arms in np.random.default_rng(0).integers(3, size=(35, 4)):
            (*seen, infos), (*expected, full_infos) = ours.step(arms), dummy.step(arms)
            assert_same(seen, expected)
            shared = {"terminal_observation", "TimeLimit.truncated"}
            assert_same(infos, [{k: info[k] for k in info.keys() & shared} for info in full_infos])


def test_every_step_is_a_round():
    env = FidelityVecEnv("Loyalty-v0", 1, horizon=2, means=[1, 0], fidelity=[0.5, 0.25])
    env.reset()
    steps = [env.step(np.array([0])) for _ in range(4)]
    assert [reward.item() for _, reward, _, _ in steps] == [1.5, 1.25, 1.5, 1.25]
    assert [done.item() for _, _, done, _ in steps] == [False, True, False, True]
    observation, _, _, [info] = steps[1]
    assert observation["counts"].tolist() == [[0, 0]]
    assert info["terminal_observation"]["counts"].tolist() == [2, 0]


def outcome(call):
    """What a call returns, and whether it warns."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        return call(), bool(caught)


@pytest.mark.parametrize("mode", [None, "ansi", "rgb_array"])
def test_rendering_and_options_are_as_in_dummy_vec_env(mode):
    def outcomes(env):
        env.set_options([{}, {"unheard_of": 1}])
        resets = [outcome(env.reset), outcome(env.reset)]
        env.step(np.array([0, 1]))
        frames = env.env_method("render", indices=1) if mode else []
        return [*resets, outcome(env.render), outcome(env.get_images), frames]

    keywords = {"horizon": 5, "render_mode": mode}
    dummy = DummyVecEnv([partial(gymnasium.make, "Loyalty-v0", **keywords)] * 2)
    np.testing.assert_equal(outcomes(FidelityVecEnv("Loyalty-v0", 2, **keywords)), outcomes(dummy))


def test_an_sb3_without_a_name_that_we_use_is_told_which_versions_work(monkeypatch):
    monkeypatch.delattr(VecEnv, "_reset_options")
    with pytest.raises(ImportError, match=r"no _reset_options.*versions 2\.7 to"):
        FidelityVecEnv("Loyalty-v0", 2)


def test_copies_share_attributes_and_cannot_be_changed_apart():
    env = FidelityVecEnv("Loyalty-v0", 3, horizon=5)
    assert [problem.horizon for problem in env.get_attr("problem", [0, 2])] == [5, 5]
    with pytest.raises(NotImplementedError, match="make_vec_env"):
        env.set_attr("problem", None)
    with pytest.raises(NotImplementedError, match="make_vec_env"):
        env.env_method("reset", indices=[0])
