import copy

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import Autoreset, TimeLimit, TransformAction, TransformReward

from fidelity_gym import ENV_IDS
from fidelity_gym.wrappers import RecordRegret
from tests import reference
from tests.helpers import Repeat, follow, random_arms


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_each_episode_is_scored_as_brute_force_would(env_id):
    adversarial = "Adversarial" in env_id
    env = RecordRegret(gymnasium.make(env_id, horizon=7, means=None if adversarial else "random"))
    for seed in (0, None, None):
        arms, info = random_arms(env, seed or 1), env.reset(seed=seed)[1]
        infos = [env.step(arm)[4] for arm in arms]
        base = [each["base_rewards"] for each in infos] if adversarial else info["means"]
        values = reference.all_values(env.unwrapped.problem, base)
        expected = values.max() - values[np.ravel_multi_index(arms, [3] * 7)]
        assert ["regret" in each for each in infos] == [False] * 6 + [True]
        scores = infos[-1]["regret"]
        assert scores["hindsight" if adversarial else "pseudo"] == pytest.approx(expected)
        own = "periodic" if "Subscription" in env_id else "mean"
        others = {"single_arm", own, "hindsight", "weak", "strong"}
        assert scores.keys() == (others if adversarial else {"pseudo"})


def test_only_the_notions_asked_for_are_found():
    env = gymnasium.make("LoyaltyCouponAdversarial-v0", horizon=5)
    scores = follow(RecordRegret(env, ["mean", "weak"]), [0] * 5)[-1][4]["regret"]
    assert scores.keys() == {"mean", "weak"}
    with pytest.raises(ValueError, match="needs stochastic"):
        RecordRegret(env, ["pseudo"])


def test_hindsight_past_its_size_is_left_out_and_says_why():
    env = gymnasium.make("LoyaltyCouponAdversarial-v0", n_arms=10, horizon=100)
    assert "hindsight" not in follow(RecordRegret(env), [0] * 100)[-1][4]["regret"]
    with pytest.raises(ValueError, match="past the limit"):
        RecordRegret(env, ["hindsight"])


def test_wrappers_in_between_do_not_change_the_score():
    env = gymnasium.make("LoyaltyCoupon-v0", means=[0.5, 0.25], fidelity=[0.5] * 4)
    flipped = TransformAction(env, lambda arm: 1 - arm, env.action_space)
    scored = RecordRegret(TransformReward(flipped, lambda reward: 10 * reward))
    with pytest.warns(UserWarning, match="changes the rewards"):
        assert follow(scored, [0, 0, 0, 1])[-1][4]["regret"] == {"pseudo": 0.75}


@pytest.mark.filterwarnings("error")
def test_repeated_actions_and_automatic_resets_are_scored_rightly():
    env = gymnasium.make("LoyaltyCoupon-v0", means=[0.5, 0.25], fidelity=[0] * 4)
    infos = [step[4] for step in follow(RecordRegret(Autoreset(Repeat(env))), [0, 1, 0, 1, 1])]
    assert [info.get("regret") for info in infos[1::3]] == [{"pseudo": 0.5}, {"pseudo": 1.0}]


def test_an_episode_that_is_cut_short_says_so():
    with pytest.warns(UserWarning, match="cut short at round 2 of 1000"):
        steps = follow(RecordRegret(gymnasium.make("Loyalty-v0", max_episode_steps=2)), [0, 0])
    assert "regret" not in steps[-1][4]
    outer = TimeLimit(RecordRegret(gymnasium.make("Loyalty-v0")), 2)
    follow(outer, [0, 0])
    with pytest.warns(UserWarning, match="cut short at round 2 of 1000"):
        outer.reset()


def test_a_copy_in_mid_episode_keeps_its_own_score():
    env = RecordRegret(
        gymnasium.make("LoyaltyCoupon-v0", means=[0.5, 0.25], fidelity=[0] * 2, horizon=2)
    )
    follow(env, [1])
    twin = copy.deepcopy(env)
    assert (twin.step(0)[4]["regret"], env.step(1)[4]["regret"]) == (
        {"pseudo": 0.25},
        {"pseudo": 0.5},
    )


def test_another_environment_is_refused():
    with pytest.raises(ValueError, match="expected a FidelityEnv"):
        RecordRegret(gymnasium.make("CartPole-v1"))
