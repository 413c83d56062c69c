"""The native vector environment against Gymnasium's loop over single ones."""

import copy
import pickle
from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers.vector import DictInfoToList, RecordEpisodeStatistics

from fidelity_gym import ENV_IDS, wrappers
from fidelity_gym.envs import FidelityVectorEnv
from tests.helpers import assert_same

COPIES, HORIZON = 4, 6


def both(env_id, mode, single_wrappers=(), **keywords):
    keywords |= {"horizon": HORIZON}
    native = gymnasium.make_vec(env_id, COPIES, autoreset_mode=mode, **keywords)
    looped = gymnasium.make_vec(
        env_id, COPIES, "sync", {"autoreset_mode": mode}, single_wrappers, **keywords
    )
    assert isinstance(native, FidelityVectorEnv)
    return native, looped


def history(env, mode):
    """All that comes back over several episodes, which partial resets put out of step."""
    rng, seen = np.random.default_rng(0), [env.reset(seed=11)]
    for t in range(5 * HORIZON):
        seen.append(env.step(rng.integers(3, size=COPIES)))
        ended = seen[-1][2] | seen[-1][3]
        if mode is AutoresetMode.DISABLED and ended.any():
            seen.append(env.reset(options={"reset_mask": ended.copy()}))
        if t in (1, 3, 15):
            mask = np.arange(COPIES) % 3 == t % 2
            seeds = {1: None, 3: [5, 6, None, 8], 15: 40}[t]
            seen.append(env.reset(seed=seeds, options={"reset_mask": mask}))
    return [*seen, env.reset(), env.step(np.zeros(COPIES, int))]


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        *((env_id, {}) for env_id in ENV_IDS),
        ("Loyalty-v0", {"means": "random", "noise": "beta"}),
        ("Subscription-v0", {"means": "random", "noise": "gaussian"}),
        ("Window-v0", {"means": "uniform", "noise": ["beta", "bernoulli", "gaussian:clip=false"]}),
        ("Window-v0", {"window": 1}),
        ("Window-v0", {"window": 9, "max_episode_steps": 4}),
        ("Loyalty-v0", {"max_episode_steps": HORIZON}),
        ("Loyalty-v0", {"base_rewards": np.linspace(0, 1, 18).reshape(6, 3)}),
        ("Loyalty-v0", {"base_rewards": lambda *size_rng: size_rng[2].random(size_rng[:2])}),
        *(
            ("LoyaltyIncreasing-v0", {"base_rewards": kind})
            for kind in ("drift", "periodic", "two-case", "lottery", "random-walk")
        ),
    ],
)
def test_it_equals_the_loop(env_id, keywords, mode):
    native, looped = both(env_id, mode, **keywords)
    assert native.observation_space == looped.observation_space
    assert native.action_space == looped.action_space
    assert_same(history(native, mode), history(looped, mode))


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    ("name", "options"),
    [("RecordRegret", {}), ("FeatureObservation", {}), ("FeatureObservation", {"blind": True})],
)
@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        ("LoyaltyDecreasing-v0", {}),
        ("SubscriptionCoupon-v0", {"means": "random"}),
        ("SubscriptionDecreasingAdversarial-v0", {}),
        ("WindowDecreasingAdversarial-v0", {"window": 3}),
    ],
)
def test_our_wrappers_equal_their_single_forms(env_id, keywords, name, options, mode):
    native, looped = both(env_id, mode, [partial(getattr(wrappers, name), **options)], **keywords)
    native = getattr(wrappers.vector, name)(native, **options)
    assert native.observation_space == looped.observation_space
    assert_same(history(native, mode), history(looped, mode))


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_gymnasiums_wrappers_work(mode):
    native, _ = both(
        "LoyaltyCoupon-v0", mode, means=[1, 1], fidelity={"kind": "coupon", "period": 3}
    )
    env = DictInfoToList(RecordEpisodeStatistics(wrappers.vector.RecordRegret(native)))
    env.reset(seed=0)
    for t in range(HORIZON):
        infos = env.step([0, 0, 1, int(t == 0)])[4]
    assert [info["episode"]["r"] for info in infos] == [8, 8, 8, 7]
    assert [info["episode"]["l"] for info in infos] == [HORIZON] * COPIES
    assert [info.get("final_info", info)["regret"]["pseudo"] for info in infos] == [0, 0, 0, 1]


@pytest.mark.parametrize("actions", [[0, 1, 3, 0], [0, -1, 0, 0], [0, 1.5, 0, 0], [0, 1], 1])
def test_a_bad_action_changes_no_copy(actions):
    envs = both("Subscription-v0", AutoresetMode.NEXT_STEP)
    for env in envs:
        env.reset(seed=0)
    for _ in range(HORIZON):
        with pytest.raises(ValueError, match="action must"):
            envs[0].step(actions)
        assert_same(*(env.step(np.array([0, 1, 2, 0])) for env in envs))


def test_a_step_needs_an_episode_in_every_copy():
    env, actions = both("Loyalty-v0", AutoresetMode.DISABLED)[0], [0] * COPIES
    env.reset(options={"reset_mask": np.arange(COPIES) < 2})
    with pytest.raises(ResetNeeded):
        env.step(actions)
    env.reset()
    for _ in range(HORIZON):
        env.step(actions)
    with pytest.raises(ResetNeeded):
        env.step(actions)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_continues_exactly(clone):
    env = both("SubscriptionStepAdversarial-v0", AutoresetMode.NEXT_STEP)[0]
    env.reset(seed=0)
    env.step([1] * COPIES)
    envs = clone(env), env
    assert_same(*([each.step([1] * COPIES) for _ in range(2 * HORIZON)] for each in envs))


def test_too_many_tables_are_refused():
    with pytest.raises(ValueError, match="use fewer copies"):
        gymnasium.make_vec("LoyaltyCouponAdversarial-v0", 10**5)


class Twice(gymnasium.vector.VectorWrapper):
    def step(self, actions):
        self.env.step(actions)
        return self.env.step(actions)


@pytest.mark.parametrize("name", wrappers.vector.__all__)
def test_our_wrappers_refuse_to_miss_rounds(name):
    env = getattr(wrappers.vector, name)(Twice(gymnasium.make_vec("Loyalty-v0", 2)))
    env.reset(seed=0)
    with pytest.raises(ValueError, match="played 2 rounds in one step"):
        env.step([0, 1])


def test_regret_says_what_wrappers_and_limits_did():
    cut = wrappers.vector.RecordRegret(gymnasium.make_vec("Loyalty-v0", 2, max_episode_steps=1))
    scaled = gymnasium.wrappers.vector.TransformReward(gymnasium.make_vec("Loyalty-v0", 2), np.exp)
    for env, message in ((cut, "cut short"), (wrappers.vector.RecordRegret(scaled), "changes")):
        env.reset(seed=0)
        with pytest.warns(UserWarning, match=message):
            assert "regret" not in env.step([0, 1])[4]
