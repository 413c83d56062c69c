"""What every id promises."""

import copy
import pickle
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from gymnasium.wrappers import StickyAction

from fidelity_gym import ENV_IDS
from fidelity_gym.regret import total_reward
from fidelity_gym.shapes import Coupon, Step
from fidelity_gym.wrappers import RecordRegret
from tests import reference
from tests.helpers import ADVERSARIAL_IDS, STOCHASTIC_IDS, assert_same, follow, random_arms


@pytest.fixture(params=ENV_IDS)
def env(request):
    return gymnasium.make(request.param, horizon=40)


def test_the_ids():
    settings = [
        f"{m}{f}"
        for m in ("Loyalty", "Subscription")
        for f in ("Increasing", "Decreasing", "Coupon")
    ]
    settings += ["SubscriptionStep", "WindowIncreasing", "WindowDecreasing", "DelayIncreasing"]
    expected = {f"{name}{kind}-v0" for name in settings for kind in ("", "Adversarial")}
    general = "Loyalty", "Subscription", "Window", "Delay", "Satiation"
    assert set(ENV_IDS) == expected | {f"{name}-v0" for name in general}
    assert ENV_IDS[13:16] == ("SubscriptionStepAdversarial-v0", "Loyalty-v0", "Subscription-v0")


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_both_checkers_pass_without_a_warning(env_id):
    sb3 = pytest.importorskip("stable_baselines3.common.env_checker")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        # Drawing a picture for each id would be slow, and test_rendering.py does it once.
        check_env(gymnasium.make(env_id).unwrapped, skip_render_check=env_id != ENV_IDS[0])
        sb3.check_env(gymnasium.make(env_id))


def test_steps_follow_the_definitions(env):
    problem, arms = env.unwrapped.problem, random_arms(env)
    bonuses = reference.bonuses_in(problem, arms)
    streaks = reference.bonuses("subscription", [range(1, 41)] * 3, arms)
    for t, (observation, reward, terminated, truncated, info) in enumerate(follow(env, arms)):
        assert observation in env.observation_space
        assert_same(observation["counts"], np.bincount(arms[: t + 1], minlength=3))
        assert_same(observation["streaks"], streaks[t] * (np.arange(3) == arms[t]))
        assert info.keys() == {"base_reward", "fidelity_reward", "base_rewards"}
        rounding = 0 if problem.has_table else 1e-12
        assert abs(info["fidelity_reward"] - bonuses[t]) <= rounding
        assert info["base_reward"] == info["base_rewards"][arms[t]]
        assert reward == info["base_reward"] + info["fidelity_reward"]
        assert (terminated, truncated) == (t == 39, False)


@pytest.mark.parametrize(
    ("env_id", "fidelity", "paid"),
    [
        ("LoyaltyCoupon-v0", Coupon(2), [0, 1, 0, 0, 1, 0, 1]),
        ("SubscriptionCoupon-v0", Coupon(2), [0, 1, 0, 0, 0, 1, 0]),
        ("SubscriptionStep-v0", Step(1), [0, 1, 1, 0, 0, 1, 1]),
    ],
)
def test_plays_count_from_one(env_id, fidelity, paid):
    env = gymnasium.make(env_id, fidelity=fidelity, means=[0, 0], horizon=7)
    assert [step[1] for step in follow(env, [0, 0, 0, 1, 0, 0, 0])] == paid


def test_later_steps_leave_what_was_returned_alone(env):
    returned = [env.reset(seed=0)]
    copies = copy.deepcopy(returned)
    for arm in random_arms(env):
        returned.append(env.step(arm))
        copies.append(copy.deepcopy(returned[-1]))
    env.reset()
    assert_same(returned, copies)


def test_changing_what_was_returned_leaves_the_environment_alone(env):
    def scribble(*dicts):
        for value in (value for each in dicts for value in each.values()):
            if isinstance(value, np.ndarray):
                value[:] = 7

    arms = random_arms(env)
    expected = follow(env, arms)
    scribble(*env.reset(seed=0))
    for arm, clean in zip(arms, expected, strict=True):
        step = env.step(arm)
        assert_same(step, clean)
        scribble(step[0], step[4])


def test_the_problem_is_read_only(env):
    for each in (env, copy.deepcopy(env), pickle.loads(pickle.dumps(env))):
        with pytest.raises(ValueError, match="read-only"):
            each.unwrapped.problem.bonus_table[0] = 1
        with pytest.raises(AttributeError):
            each.unwrapped.problem.model = "other"


@pytest.mark.parametrize("one", [np.int64(1), np.array(1), np.uint8(1)])
def test_integers_of_any_type_are_the_same_action(env, one):
    assert_same(follow(env, [one, 0, one]), follow(env, [1, 0, 1]))


def test_a_refused_step_changes_nothing(env):
    with pytest.raises(ResetNeeded):
        env.step(0)
    arms = random_arms(env)
    expected = follow(env, arms)
    with pytest.raises(ResetNeeded):
        env.step(0)
    follow(env, arms[:5])
    for action in (-1, 3, 1.5, 1.0, True, "1", None, [1], np.array([0, 1]), 2**70):
        with pytest.raises(ValueError, match="action must"):
            env.step(action)
    assert_same([env.step(arm) for arm in arms[5:]], expected[5:])


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_in_mid_streak_continues_exactly(env, clone):
    def continuation(each):
        return [each.step(arm) for arm in [1, 1, 1, 0, 2]], each.reset(), each.step(0)

    follow(env, [0, 1, 1])
    assert_same(continuation(clone(env)), continuation(env))


def base_rewards(env, arms, seed):
    return np.array([step[4]["base_rewards"] for step in follow(env, arms, seed)])


def test_base_rewards_do_not_depend_on_the_actions(env):
    assert_same(base_rewards(env, random_arms(env, 1), 5), base_rewards(env, [0] * 40, 5))


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_neighbouring_seeds_and_episodes_share_no_number(env_id):
    env = gymnasium.make(env_id, horizon=40, **({} if "Adv" in env_id else {"noise": "beta"}))
    tables = [base_rewards(env, [0] * 40, seed) for seed in (0, None, 1, None, 2, 2**64, 2**64 + 1)]
    assert len(np.unique(tables)) == np.size(tables)


def test_reset_tells_the_means_only_if_there_are_any(env):
    info = env.reset(seed=0)[1]
    assert info.keys() == (set() if "Adversarial" in env.spec.id else {"means"})


def test_random_means_are_drawn_again_at_each_reset():
    env = gymnasium.make("LoyaltyCoupon-v0", means="random")
    means = np.array([env.reset(seed=seed)[1]["means"] for seed in [3] + [None] * 300 + [3]])
    assert_same(means[0], means[-1])
    assert len(np.unique(means)) == 3 * 301
    assert (means.min(), means.max()) == pytest.approx((0.1, 0.9), abs=0.01)


@pytest.mark.parametrize("env_id", STOCHASTIC_IDS)
@pytest.mark.parametrize("n_arms", [2, 3, 10])
@pytest.mark.parametrize("horizon", [50, 2_000])
def test_ignoring_fidelity_costs_linear_regret(env_id, n_arms, horizon):
    env = gymnasium.make(env_id, n_arms=n_arms, horizon=horizon)
    problem, means = env.unwrapped.problem, env.reset(seed=0)[1]["means"]
    staying = [means.argmax()] * horizon
    if problem.has_table:
        lost = follow(RecordRegret(env), staying)[-1][4]["regret"]["pseudo"]
    else:  # the optimum is out of reach, and earns no less than a rest in every third round
        resting = np.resize([0, 0, 1], horizon)
        lost = total_reward(problem, means, resting) - total_reward(problem, means, staying)
    assert lost > 0.05 * horizon


@pytest.mark.parametrize("env_id", ADVERSARIAL_IDS)
def test_adversarial_presets_are_not_stationary(env_id):
    table = base_rewards(gymnasium.make(env_id), [0] * 1000, 0)
    assert np.abs(table[:250].mean(axis=0) - table[-250:].mean(axis=0)).max() > 0.1


@pytest.mark.parametrize("env_id", ENV_IDS)
@pytest.mark.parametrize(("horizon", "n_arms"), [(1, 2), (2, 5), (7, 40)])
def test_presets_work_at_any_size(env_id, horizon, n_arms):
    env = gymnasium.make(env_id, horizon=horizon, n_arms=n_arms)
    problem = env.unwrapped.problem
    assert (problem.n_arms, problem.horizon) == (n_arms, horizon)
    assert not problem.has_table or problem.fidelity.shape == (n_arms, horizon)
    assert follow(env, [n_arms - 1] * horizon)[-1][2]


def test_a_wrappers_random_numbers_are_independent_of_an_agents():
    env, last_counts = StickyAction(gymnasium.make("Loyalty-v0", horizon=3000), 0.5), []
    for _ in range(2):
        env.reset(seed=0)
        rng = np.random.default_rng(0)
        steps = [env.step(int(3 * rng.random())) for _ in range(3000)]
        last_counts.append(steps[-1][0]["counts"])
    assert last_counts[0] / 3000 == pytest.approx([1 / 3] * 3, abs=0.05)
    assert_same(*last_counts)


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
def test_np_random_repeats_but_is_not_the_generator_of_the_seed(make):
    env, draws = make("Loyalty-v0"), []
    for seed in (5, 5, 6):
        env.reset(seed=seed)
        draws.append(env.np_random.random())
    assert draws[0] == draws[1] != draws[2]
    assert draws[0] not in np.random.default_rng(5).random(100)
    assert env.np_random_seed == 6
