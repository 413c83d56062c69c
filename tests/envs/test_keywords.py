import tracemalloc

import gymnasium
import numpy as np
import pytest

from fidelity_gym import ENV_IDS
from fidelity_gym.envs import PRESETS
from fidelity_gym.shapes import Coupon, Linear, Step
from tests.helpers import assert_same, follow


@pytest.mark.parametrize("env_id", ENV_IDS)
@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"means": [0.5, np.nan]}, "means.*nan"),
        ({"means": [0.5, 1.2]}, r"means.*1\.2"),
        ({"means": [[0.5, 0.2]]}, r"means.*\(1, 2\)"),
        ({"means": [0.5]}, "means gives 1 arms"),
        ({"means": "randon"}, "means 'randon'. Did you mean 'random'"),
        ({"means": [0.5, 0.5], "n_arms": 3}, "n_arms gives 3 arms but means gives 2"),
        ({"means": [0.5, 0.5], "base_rewards": [[0, 1]]}, "means .* or base_rewards"),
        ({"means": "random", "noise": "gausian"}, "noise='gausian'.*Did you mean 'gaussian'"),
        ({"means": "random", "noise": {"kind": "gaussian", "std": 1}}, "noise=.*'std'"),
        ({"means": "random", "noise": {"kind": "gaussian", "sd": -1}}, "noise=.*sd.*-1"),
        ({"base_rewards": [[0, 1]], "noise": "beta"}, "noise='beta' is for stochastic"),
        ({"base_rewards": [[0, 1], [0, 1.5]]}, r"base_rewards.*1\.5.*reward_range"),
        ({"base_rewards": [[0, 1], [0, np.nan]]}, "base_rewards.*nan"),
        ({"base_rewards": [[0, 1], [0]]}, "base_rewards"),
        ({"base_rewards": [0.1, 0.2]}, "base_rewards"),
        (
            {"base_rewards": [[0, 1]], "horizon": 2},
            "horizon gives 2 rounds but base_rewards gives 1",
        ),
        ({"base_rewards": {"kind": "drift", "knot": 3}}, "base_rewards=.*Did you mean 'knots'"),
        ({"base_rewards": "prices.csv"}, "prices.csv.*load_rewards"),
        ({"base_rewards": lambda horizon, n_arms, rng: [[0, 1]]}, r"base_rewards.*\(1, 2\)"),
        ({"fidelity": [0.5, np.nan]}, "fidelity.*nan"),
        ({"fidelity": [[0.5, 0.5], [0.5]]}, r"fidelity\[0\] gives 2 \w+ but fidelity\[1\]"),
        ({"fidelity": [Step(1)] * 4, "n_arms": 3}, "fidelity gives 4"),
        ({"fidelity": {"kind": "step"}}, "fidelity=.*'m' is missing"),
        ({"fidelity": {"kind": "coupon", "period": 0}}, "fidelity=.*period.*0"),
        ({"fidelity": Linear}, "fidelity=Linear is a class"),
        ({"fidelity": 0.5}, r"fidelity.*0\.5"),
        ({"horizon": 0}, "horizon.*0"),
        ({"horizon": 2.5}, r"horizon.*2\.5"),
        ({"horizon": True}, "horizon.*True"),
        ({"n_arms": 1}, "n_arms.*1"),
        ({"horizen": 5}, "horizen=5.*Did you mean 'horizon'"),
    ],
)
def test_bad_keywords_are_named_with_their_value(env_id, keywords, message):
    with pytest.raises(ValueError, match=message):
        gymnasium.make(env_id, **keywords)


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
@pytest.mark.parametrize("size", [{"horizon": 10**8}, {"n_arms": 10**12}])
def test_past_the_limit_nothing_is_allocated(make, size):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="limit of 100,000,000"):
            make("LoyaltyDecreasingAdversarial-v0", **size)
        assert tracemalloc.get_traced_memory()[1] < 10**6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("env_id", [each for each in ENV_IDS if PRESETS[each].family != "general"])
def test_a_fidelity_that_contradicts_its_id_names_the_general_one(env_id):
    general = f"{PRESETS[env_id].model.title()}-v0"
    with pytest.raises(ValueError, match=f"{general} takes any"):
        gymnasium.make(env_id, fidelity=[0.2, 0.9, 0.1, 0])
    assert (
        gymnasium.make(general, fidelity=[0.2, 0.9, 0.1, 0]).unwrapped.problem.family == "general"
    )


@pytest.mark.parametrize(
    "fidelity",
    [
        Coupon(2, 0.5),
        {"kind": "coupon", "period": 2, "bonus": 0.5},
        lambda n: 0.5 * (n % 2 == 0),
        [0, 0.5, 0, 0.5],
        np.array([[0, 0.5, 0, 0.5]] * 3),
        [Coupon(2, 0.5), lambda n: 0.5 * (n % 2 == 0), (0, 0.5, 0, 0.5)],
    ],
)
def test_every_way_to_give_a_fidelity(fidelity):
    problem = gymnasium.make("LoyaltyCoupon-v0", fidelity=fidelity, horizon=4).unwrapped.problem
    assert problem.fidelity.tolist() == [[0, 0.5, 0, 0.5]] * 3


@pytest.mark.parametrize(
    ("keywords", "shape"),
    [
        ({}, (3, 1000)),
        ({"horizon": 1e4}, (3, 10_000)),
        ({"means": [0.1] * 5}, (5, 1000)),
        ({"base_rewards": np.zeros((7, 4))}, (4, 7)),
        ({"fidelity": np.zeros((2, 9))}, (2, 9)),
    ],
)
def test_sizes_are_inferred(keywords, shape):
    assert gymnasium.make("Loyalty-v0", **keywords).unwrapped.problem.fidelity.shape == shape


def test_a_source_replaces_the_presets():
    stochastic = gymnasium.make("LoyaltyCouponAdversarial-v0", means=[0.2, 0.4])
    assert stochastic.reset(seed=0)[1]["means"].tolist() == [0.2, 0.4]
    adversarial = gymnasium.make("LoyaltyCoupon-v0", base_rewards=[[0.1, 0.2], [0.3, 0.4]])
    assert [step[4]["base_reward"] for step in follow(adversarial, [1, 0])] == [0.2, 0.3]


def test_the_users_arrays_are_copied():
    table, fidelity = np.full((3, 2), 0.25), np.full((2, 3), 0.5)
    env = gymnasium.make("Loyalty-v0", base_rewards=table, fidelity=fidelity)
    before = follow(env, [0, 1, 1])
    table[:] = fidelity[:] = 1
    assert_same(follow(env, [0, 1, 1]), before)


def test_forms_may_be_written_as_on_the_command_line():
    def first_rewards(**keywords):
        env = gymnasium.make("Loyalty-v0", horizon=4, **keywords)
        env.reset(seed=0)
        return [env.step(0)[1] for _ in range(4)]

    text = {"fidelity": "coupon:period=2,bonus=0.5", "base_rewards": "two-case:delta=0.625"}
    assert first_rewards(**text) == [0.125, 0.625, 0.125, 0.625]


def test_a_monotone_formula_may_wobble_by_rounding_but_no_more():
    def sigmoid(n):
        return np.exp(n / 10) / (1 + np.exp(n / 10))

    problem = gymnasium.make("LoyaltyIncreasing-v0", fidelity=sigmoid).unwrapped.problem
    assert np.diff(problem.fidelity).min() < 0
    with pytest.raises(ValueError, match="not of the increasing family"):
        gymnasium.make("LoyaltyIncreasing-v0", fidelity=lambda n: 0.5 - 1e-13 * n)


def test_likely_misunderstandings_get_a_warning():
    with pytest.warns(UserWarning, match="only 3 rounds"):
        env = gymnasium.make("Loyalty-v0", means=[0.6, 0.5, 0.4], fidelity=[0.5, 0.2, 0.1])
    with pytest.warns(UserWarning, match="ignores the options.*means"):
        env.reset(options={"means": [0.1, 0.2, 0.3]})


def test_an_adversary_function_that_ignores_its_rng_is_refused():
    own = np.random.default_rng(0)
    with pytest.raises(ValueError, match="two tables for one seed"):
        gymnasium.make("Loyalty-v0", base_rewards=lambda t, k, rng: own.random((t, k)))


def test_too_many_arms_are_refused_even_for_a_short_horizon():
    with pytest.raises(ValueError, match="limit of 1,000,000 arms"):
        gymnasium.make("Loyalty-v0", n_arms=1e7, horizon=10)
