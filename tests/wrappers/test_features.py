import math

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.wrappers import Autoreset, DelayObservation

from fidelity_gym import ENV_IDS
from fidelity_gym.shapes import Geometric
from fidelity_gym.wrappers import FeatureObservation, vector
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


def bonuses_along(env_id, keywords, arms):
    return [
        step[4]["fidelity_reward"]
        for step in follow(gymnasium.make(env_id, **keywords), arms)[-len(arms) :]
    ]


@pytest.mark.parametrize(
    "env_id", ["Loyalty-v0", "Subscription-v0", "Window-v0", "Delay-v0", "Satiation-v0"]
)
def test_the_features_of_an_arm_hold_the_bonuses_that_playing_on_would_pay(env_id):
    rng = np.random.default_rng(0)
    keywords = {"horizon": 12, "means": [0.0, 0.0], "fidelity": rng.random((2, 12))}
    if env_id in ("Window-v0", "Delay-v0"):
        keywords["fidelity"] = keywords["fidelity"][:, :5]
    if env_id == "Satiation-v0":
        keywords |= {"fidelity": None, "retention": [0.3, 0.6]}
    past = [0, 1, 1, 0, 0]
    rows = follow(FeatureObservation(gymnasium.make(env_id, **keywords), per_arm=True), past)[-1][0]
    values = []
    for arm, mean in enumerate([1 / 5, 1 / 4]):  # no success in 3 and 2 plays, by Laplace's rule
        rates = np.cumsum(bonuses_along(env_id, keywords, past + [arm] * 7)[5:]) / np.arange(1, 8)
        rested = [bonuses_along(env_id, keywords, [*past, *[1 - arm] * n, arm])[-1] for n in (1, 4)]
        values.append(mean + np.array([rates.max(), *rates[[0, 1, 3, 6, 6, 6]], *rested]))
    assert rows[:, :9] == pytest.approx(3 * (np.array(values) - np.max(values, 0)[0]), abs=1e-6)


def tiring(rng):
    return {"retention": rng.random(3), "influence": rng.uniform(0, 9), "reward_range": (-1, 2)}


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize(("blind", "per_arm"), [(False, True), (True, True), (False, False)])
@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        ("Window-v0", {"instances": "random", "horizon": 6, "max_episode_steps": 4}),
        ("Satiation-v0", {"instances": tiring, "horizon": 4}),
    ],
)
def test_a_batch_of_instances_has_the_features_of_each(env_id, keywords, mode, blind, per_arm):
    ours = gymnasium.make_vec(env_id, 3, autoreset_mode=mode, **keywords)
    ours = vector.FeatureObservation(ours, blind, per_arm)
    theirs = gymnasium.vector.SyncVectorEnv(
        [lambda: FeatureObservation(gymnasium.make(env_id, **keywords), blind, per_arm)] * 3,
        autoreset_mode=mode,
    )
    assert_same(ours.reset(seed=0)[0], theirs.reset(seed=0)[0])
    for arms in np.random.default_rng(0).integers(3, size=(14, 3)):
        (seen, *_, info), (expected, *_, their_info) = ours.step(arms), theirs.step(arms)
        assert seen in ours.observation_space
        assert_same(seen, expected)
        assert_same(list(info.get("final_obs", ())), list(their_info.get("final_obs", ())))


@pytest.mark.parametrize("per_arm", [False, True])
@pytest.mark.parametrize("blind", [False, True])
def test_features_are_the_same_in_any_units(blind, per_arm):
    def seen(scale, shift):
        keywords = {
            "means": np.array([0.7, 0.2]) * scale + shift,
            "fidelity": np.array([[0, 0.3, 1], [0.5, 0.1, 0]]) * scale - 2 * shift,
            "reward_range": (shift, shift + scale),
        }
        env = FeatureObservation(gymnasium.make("Delay-v0", horizon=9, **keywords), blind, per_arm)
        return np.array([step[0] for step in follow(env, [0, 0, 1, 0, 1, 1, 1, 0, 0])])

    assert seen(30, 17) == pytest.approx(seen(1, 0), abs=1e-6)
