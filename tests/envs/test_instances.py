"""A problem that is drawn at each reset."""

import pickle
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence

import agents
from agents.experiments import compare
from fidelity_gym import regret, wrappers
from fidelity_gym.shapes import Coupon


def only_means(rng):
    return {"means": rng.random(3)}


def coupons(rng):
    return {"fidelity": Coupon(rng.integers(2, 5), rng.random())}


def test_a_seed_gives_the_instance_that_compare_plays():
    keywords = {"horizon": 12, "n_arms": 4}
    results = compare("LoyaltyCoupon-v0", "ucb", [3, 8], env_kwargs=keywords, instances="random")
    envs = gymnasium.make_vec("LoyaltyCoupon-v0", 2, instances="random", **keywords)
    _, info = envs.reset(seed=[3, 8])
    for copy, seed in enumerate([3, 8]):
        problem, means = results.problem(seed)
        assert np.array_equal(problem.fidelity, envs.problems[copy].fidelity)
        assert np.array_equal(means, info["means"][copy])


@pytest.mark.filterwarnings("ignore:the episode was cut short")
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize(
    ("env_id", "instances"),
    [
        ("SubscriptionDecreasing-v0", "random"),
        ("LoyaltyDecreasingAdversarial-v0", "random"),
        ("Loyalty-v0", only_means),
    ],
)
def test_the_vector_environment_and_its_wrappers_equal_single_ones(env_id, instances, mode):
    keywords = {"instances": instances, "horizon": 5}
    notions = ["mean" if "Adv" in env_id else "pseudo"]
    native = gymnasium.make_vec(env_id, 3, autoreset_mode=mode, **keywords)
    native = wrappers.vector.FeatureObservation(wrappers.vector.RecordRegret(native, notions))
    wrap = [lambda env: wrappers.FeatureObservation(wrappers.RecordRegret(env, notions))]
    sync = gymnasium.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, wrap, **keywords)
    assert data_equivalence(native.reset(seed=4), sync.reset(seed=4), exact=True)
    for t, arms in enumerate(np.random.default_rng(0).integers(3, size=(20, 3))):
        if t == 7:
            native = pickle.loads(pickle.dumps(native))
            for envs in native, sync:
                envs.reset(options={"reset_mask": np.array([False, True, False])})
        assert data_equivalence(native.step(arms), sync.step(arms), exact=True)
        bonuses = [env.unwrapped.next_bonus() for env in sync.envs]
        assert np.array_equal(native.unwrapped.next_bonus(), bonuses)


def test_each_episode_is_scored_on_its_own_problem():
    env = wrappers.RecordRegret(gymnasium.make("LoyaltyCoupon-v0", instances="random", horizon=6))
    seen = set()
    for seed in (0, None, None):
        means, problem = env.reset(seed=seed)[1]["means"], env.unwrapped.problem
        infos = [env.step(1)[4] for _ in range(6)]
        assert [info["fidelity_reward"] for info in infos] == problem.fidelity[1].tolist()
        assert infos[-1]["regret"] == regret.regrets(problem, means, [1] * 6)
        seen.add(problem.fidelity.tobytes())
    assert len(seen) == 3


def test_gymnasiums_checker_passes():
    check_env(gymnasium.make("Window-v0", instances="random"), skip_render_check=True)


def test_the_common_problem_refuses_what_differs_even_for_one_copy():
    envs = gymnasium.make_vec("LoyaltyCoupon-v0", 1, instances=coupons, horizon=9)
    with pytest.raises(ResetNeeded):
        envs.next_bonus()
    envs.reset(seed=0)
    assert (envs.problem.n_arms, envs.problem.horizon) == (3, 9)
    for name in "fidelity", "next_bonus", "average_bonus":
        with pytest.raises(ValueError, match=f"problem.{name} differs between instances"):
            getattr(envs.problem, name)
    envs = gymnasium.make_vec("LoyaltyCoupon-v0", 2, instances=only_means)
    envs.reset(seed=0)
    assert envs.problems == (envs.problem,) * 2


@pytest.mark.parametrize(
    ("instances", "message"),
    [
        ("rnadom", 'must be "random", or a function'),
        (lambda rng: [1], "must return a dict"),
        (lambda rng: {"n_arms": rng.integers(2, 99)}, "share the horizon, n_arms"),
        (lambda rng: {"means": [0.5, 1 / 0]}, "on seed 0, raised ZeroDivisionError"),
    ],
)
def test_bad_instances_are_refused(instances, message):
    with pytest.raises(ValueError, match=message):
        gymnasium.make_vec("Loyalty-v0", 4, instances=instances).reset(seed=0)


@pytest.mark.parametrize(("name", "instances"), [("ucb", coupons), ("oracle", only_means)])
def test_a_built_in_agent_refuses_another_instance(name, instances):
    env = gymnasium.make("LoyaltyCoupon-v0", instances=instances, horizon=9)
    observation, _ = env.reset(seed=0)
    agent = agents.make(name, env, 0)
    assert agent.name == name
    assert agent.act(observation) in range(3)
    env.reset()
    with pytest.raises(RuntimeError, match="another instance"):
        agent.act(observation)


def test_an_agent_can_not_be_made_before_its_problem_is_drawn():
    with pytest.raises(ValueError, match="make the agent after"):
        agents.make("ucb", gymnasium.make("Loyalty-v0", instances="random"))


def test_playing_on_with_the_problem_of_an_earlier_episode_is_warned_of():
    env = gymnasium.make("LoyaltyCoupon-v0", instances=coupons)
    with warnings.catch_warnings(action="error"):
        for _ in range(2):
            env.reset()
            assert env.unwrapped.problem.family
            env.step(0)
    env.reset()
    with pytest.warns(UserWarning, match="earlier episode"):
        env.step(0)


def test_compare_refuses_an_environment_that_draws_by_itself():
    with pytest.raises(ValueError, match="pass instances= to the comparison"):
        compare(lambda: gymnasium.make("Loyalty-v0", instances="random"), "ucb", 2)
