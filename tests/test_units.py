"""Rewards and bonuses in any units."""

import itertools
import pickle

import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import agents
from agents.algorithms import ALGORITHMS
from agents.compiled import Algorithm, kernel
from agents.experiments import compare
from fidelity_gym import ENV_IDS, Problem, regret, rewards, shapes
from fidelity_gym.regret import bounds
from tests.helpers import follow, play

# Powers of two, so that converting back loses nothing and ties break alike.
SCALE, SHIFT = 64.0, -96.0
RANGE = SHIFT, SHIFT + SCALE


def counted(model, earlier, arm):
    """n, from the definitions, with a window of 3."""
    since = [*reversed(earlier), arm].index(arm) + 1
    streak = len(list(itertools.takewhile(lambda played: played == arm, reversed(earlier))))
    plays = {"loyalty": earlier, "window": earlier[-2:]}.get(model, ()).count(arm)
    return {"subscription": streak + 1, "delay": min(since, 3)}.get(model, plays + 1)


SHAPED = {
    "general": lambda f: f,
    "increasing": np.sort,
    "decreasing": lambda f: -np.sort(-f),
    "periodic": lambda f: np.resize(f[:2], len(f)),
    "coupon": lambda f: np.resize([0, f[0]], len(f)),
    "constant": lambda f: np.full(len(f), f[0]),
}


@pytest.mark.parametrize("model", ["loyalty", "subscription", "window", "delay"])
@settings(max_examples=60)
@given(
    seed=st.integers(0, 10**6),
    shape=st.sampled_from(list(SHAPED)),
    size=st.sampled_from([1e-16, 1.0, 1e7]),
    top=st.sampled_from([-1, 0, 9]),
)
def test_comparators_are_exact_for_any_sign_and_size(model, seed, shape, size, top):
    rng, (n_arms, horizon) = np.random.default_rng(seed), [(2, 7), (3, 5), (4, 4)][seed % 3]
    window = 3 if model in ("window", "delay") else None
    f = np.array([SHAPED[shape](row) for row in rng.integers(-9, top + 1, (n_arms, horizon))])
    problem = Problem(model, f * size, window=window, reward_range=(-9 * size, 9 * size))
    table = rng.integers(-9, top + 1, (horizon, n_arms))
    arms = list(itertools.product(range(n_arms), repeat=horizon))
    bonuses = [sum(f[j, counted(model, s[:t], j) - 1] for t, j in enumerate(s)) for s in arms]
    on_table = bonuses + table[range(horizon), arms].sum(axis=1)
    best = {"pseudo": max(bonuses + table[0, arms].sum(axis=1)), "hindsight": on_table.max()}
    best["single_arm"] = on_table[np.ptp(arms, axis=1) == 0].max()
    if model == "subscription":
        triples = itertools.product(itertools.permutations(range(n_arms), 2), range(1, horizon + 1))
        plans = [tuple(np.resize([i] * m + [k], horizon)) for (i, k), m in triples]
        best["periodic"] = max(on_table[arms.index(plan)] for plan in plans)
    for notion, value in best.items():
        base = (table[0] if notion == "pseudo" else table) * size
        assert regret.comparator(problem, base, notion).value / size == pytest.approx(value)
        assert regret.comparator_curve(problem, base, horizon, notion) / size == pytest.approx(
            value
        )
    plan = np.zeros(horizon, np.int64)
    problem.planner().plan_ahead(problem.history(), table[0] * size, plan)
    total = regret.total_reward(problem, table[0] * size, plan)
    assert total / size == pytest.approx(best["pseudo"])


def twins(env_id, horizon=64):
    """The keywords of an instance in [0, 1], and of the same in other units."""
    problem = gymnasium.make(env_id, horizon=horizon).unwrapped.problem
    f = problem.fidelity[:, : problem.max_count]
    table = np.random.default_rng(0).integers(0, 65, (horizon, 3)) / 64
    key, base = ("base_rewards", table) if "Adversarial" in env_id else ("means", table[0])
    unit = {"horizon": horizon, "fidelity": f, key: base}
    return unit, unit | {"fidelity": SCALE * f, key: SHIFT + SCALE * base, "reward_range": RANGE}


def assert_scaled(env_id, names, **options):
    unit, scaled = (compare(env_id, names, 2, each, **options) for each in twins(env_id))
    assert_array_equal(unit.plays["arm"], scaled.plays["arm"])
    assert_allclose(scaled.final["regret"], SCALE * unit.final["regret"], atol=1e-9)
    assert_allclose(scaled.final["reward"], SCALE * unit.final["reward"] + 64 * SHIFT)


@pytest.mark.parametrize("env_id", ["LoyaltyCoupon-v0", "LoyaltyCouponAdversarial-v0"])
def test_other_units_scale_regret_and_change_nothing_else(env_id):
    assert_scaled(env_id, ["paper", "blind-ucb", "oracle"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [*sorted(ALGORITHMS.keys() - {"bayes"}), "paper", "auto", "anytime", "blind"]
)
def test_that_holds_for_every_algorithm(name):
    # On a table, both problems use the machine code that other tests have compiled.
    tables = [each for each in ENV_IDS if "Adversarial" in each]
    fitting = [each for each in tables if name in agents.names(gymnasium.make(each, horizon=64))]
    assert fitting
    for env_id in {fitting[0], fitting[-1]}:
        assert_scaled(env_id, [name])


F = np.array([[0, 0.5] * 4, [0.25] * 8])
BAYES = (F, (0, 1)), (SCALE * F, RANGE)


def test_the_bayes_policy_counts_the_top_of_the_range_as_a_success():
    plays = []
    for problem in (Problem("loyalty", f, reward_range=ends) for f, ends in BAYES):
        agent, arms = agents.make("bayes", problem, 0), []
        for t in range(8):
            arms.append(agent.act(None))
            base = problem.reward_range[t % 3 == 0]
            agent.observe(arms[-1], base + problem.bonuses_along(arms)[-1])
        plays.append(arms)
    assert plays[0] == plays[1]


def test_values_and_bounds_are_in_the_problems_units():
    unit, scaled = (Problem("loyalty", f, reward_range=ends) for f, ends in BAYES)
    means, table = np.array([0.25, 0.75]), np.random.default_rng(0).random((8, 2))
    assert_allclose(regret.bayes_value(scaled), SCALE * regret.bayes_value(unit) + 8 * SHIFT)
    for bracket in (regret.weak_bracket, regret.strong_bracket):
        expected = SCALE * np.array(bracket(unit, table)) + 8 * SHIFT
        assert_allclose(bracket(scaled, SHIFT + SCALE * table), expected)
    assert_allclose(bounds.exp3_coupon(scaled), SCALE * bounds.exp3_coupon(unit))
    in_units = bounds.ucb_coupon(scaled, means=SHIFT + SCALE * means)
    assert_allclose(in_units, SCALE * bounds.ucb_coupon(unit, means))


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"noise": "beta"},
        {"means": "random"},
        {"instances": "random"},
        {"base_rewards": "drift"},
        {"noise": "bernoulli:total=true", "fidelity": [0.0] * 20},
    ],
)
def test_every_default_follows_the_range(keywords):
    unit, scaled = (
        follow(gymnasium.make("Loyalty-v0", horizon=20, **keywords, **ends), [0, 1] * 10)
        for ends in ({}, {"reward_range": RANGE})
    )
    for ours, theirs in zip(unit, scaled, strict=True):
        assert_allclose(theirs[4]["base_rewards"], SHIFT + SCALE * ours[4]["base_rewards"])
        assert_allclose(theirs[4]["fidelity_reward"], SCALE * ours[4]["fidelity_reward"])


def test_clipped_noise_stays_in_the_range_and_keeps_the_mean():
    env = gymnasium.make("Loyalty-v0", means=[12, 15], noise="gaussian:sd=2", reward_range=(10, 20))
    drawn = np.array([step[4]["base_rewards"] for step in follow(env, [0] * 1000)])
    assert (drawn[:, 0].min(), drawn[:, 0].max()) == (10, 14)
    assert_allclose(drawn.mean(axis=0), [12, 15], atol=0.2)


def test_resampled_noise_draws_the_centred_samples():
    noise = [rewards.Resampled([1, 1, 1, 9]), "bernoulli"]
    env = gymnasium.make("Loyalty-v0", means=[-50, 0.5], noise=noise)
    drawn = np.array([step[4]["base_rewards"] for step in follow(env, [0] * 1000)])
    assert (set(drawn[:, 0]), set(drawn[:, 1])) == ({-52, -44}, {0, 1})
    assert abs(np.mean(drawn[:, 0] == -44) - 0.25) < 0.04
    assert env.unwrapped.problem.noise_sd == pytest.approx(12**0.5)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"means": [2, 3, 10]}, r"means must lie in \[0, 1\].*reward_range"),
        ({"means": [2, 11], "reward_range": (0, 10)}, r"\[0, 10\]; got 11.0 at index \[1\]"),
        ({"means": rewards.Uniform(0, 5)}, "reward_range"),
        ({"base_rewards": [[2, 3]]}, "reward_range"),
        ({"reward_range": (1, 1)}, "low below high"),
        ({"reward_range": (0, np.inf)}, "two finite numbers"),
        ({"fidelity": [0, np.inf], "horizon": 2}, "must be finite"),
    ],
)
def test_a_value_outside_its_range_is_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        gymnasium.make("Loyalty-v0", **keywords)


def test_a_switching_cost_may_be_given_as_a_negative_bonus():
    cost = gymnasium.make("Subscription-v0", fidelity=shapes.Tiers((-1, 0))).unwrapped.problem
    seen = pickle.loads(pickle.dumps(cost.normalised()))
    assert (cost.family, seen.family, seen.normalised()) == ("increasing", "step", seen)
    assert seen.fidelity[0, :3].tolist() == [0, 1, 1]


@pytest.mark.parametrize("has_info", [True, False])
def test_a_live_agent_takes_the_problems_units(has_info):
    _, keywords = twins("LoyaltyCoupon-v0")
    env = gymnasium.make("LoyaltyCoupon-v0", **keywords)
    agent, arms = agents.make("ucb", env.unwrapped.problem, seed=0), []
    env.reset(seed=0)
    for _ in range(64):
        arms.append(agent.act(None))
        _, reward, *_, info = env.step(arms[-1])
        agent.observe(arms[-1], reward, info if has_info else None)
    assert arms == compare("LoyaltyCoupon-v0", ["ucb"], 1, keywords).plays["arm"].tolist()


@kernel
def _arm_one_after_a_loss(last, t, key):
    return int(last[0] < 0)


@kernel
def _keep(last, t, arm, base, reward, key):
    last[0] = base


@pytest.mark.parametrize(("unit_rewards", "arm"), [(False, 1), (True, 0)])
def test_a_users_algorithm_sees_own_units_unless_it_asks(unit_rewards, arm):
    mine = Algorithm(
        "mine", lambda problem: np.zeros(1), _arm_one_after_a_loss, _keep, unit_rewards=unit_rewards
    )
    agent = mine(Problem("loyalty", np.zeros((2, 2)), reward_range=(-5, 5)), 0)
    agent.observe(0, -3.0)
    assert agent.act(None) == arm


@pytest.mark.parametrize("kind", [int, np.int64, np.float32])
def test_sigma_is_in_the_users_units(kind):
    def arms(scale, sigma):
        keywords = {"means": [0.75 * scale, 0.25 * scale], "fidelity": shapes.Linear(scale, 0)}
        env = gymnasium.make(
            "LoyaltyDecreasing-v0", horizon=200, reward_range=(0, scale), **keywords
        )
        return play(env, agents.make("raw-ucb", env, 0, sigma=sigma), 0)[0]

    assert arms(16, kind(2)) == arms(1, 0.125) != arms(1, 2)
