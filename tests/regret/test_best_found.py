"""`best_found`: regret where the optimum is out of reach."""

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose

from agents.experiments import compare
from agents.experiments.setup import settings
from fidelity_gym import Problem, regret
from fidelity_gym.regret._best_found import searched
from fidelity_gym.shapes import Tiers
from fidelity_gym.wrappers import RecordRegret

MEANS = [2, 3, 4, 2, 10]
TIRING = {"retention": [0.5, 0.5, 0.6, 0.7, 0.8], "influence": [1, 3, 3, 2, 2]}
KEYWORDS = TIRING | {"means": MEANS, "noise": "gaussian:sd=0.1,clip=false", "horizon": 30}


def satiation(horizon, **keywords):
    return Problem("satiation", n_arms=5, horizon=horizon, noise_sd=0.1, **TIRING | keywords)


def earned_by_hand(arms):
    levels, total = np.zeros(5), 0.0
    for arm in arms:
        total += MEANS[arm] - TIRING["influence"][arm] * levels[arm]
        levels = TIRING["retention"] * (levels + np.eye(5)[arm])
    return total


# If a change moves a pinned number, raise BEST_FOUND_REVISION, and pin the new one.


@pytest.mark.slow
@pytest.mark.parametrize(
    ("horizon", "pinned", "ceiling"),
    [
        (30, 158.452021567, 158.57),
        pytest.param(400, 1938.123278068, 1941.49, marks=pytest.mark.slow),
    ],
)
def test_its_value_is_pinned_and_is_what_its_plan_earns(horizon, pinned, ceiling):
    value, arms = regret.best_found(satiation(horizon), MEANS)
    assert (regret.BEST_FOUND_REVISION, value) == (1, pytest.approx(pinned, abs=1e-8))
    assert earned_by_hand(arms) == pytest.approx(value)
    assert value < ceiling  # a Lagrangian bound, in which each arm plans alone


@pytest.mark.slow
def test_values_that_depend_on_the_seed_and_the_effort_are_pinned():
    rng = np.random.default_rng(0)
    delay = Problem("delay", rng.random((12, 30)), window=30, horizon=300)
    loyalty = Problem("loyalty", rng.random((5, 300)))
    values = [
        regret.best_found(delay, rng.random(12) / 4).value,
        regret.best_found(loyalty, rng.random((300, 5))).value,
    ]
    assert (regret.BEST_FOUND_REVISION, values) == (
        1,
        pytest.approx([331.947996412, 404.720038868], abs=1e-8),
    )


@pytest.mark.slow
@pytest.mark.parametrize("is_table", [False, True])
def test_the_search_alone_finds_the_optimum_of_small_problems(is_table):
    rng, rounds = np.random.default_rng(1), np.arange(1, 41)
    for _ in range(4):
        problem = Problem("delay", rng.random((4, 7)), window=7, horizon=40)
        base = rng.random((40, 4) if is_table else 4)
        arms, curve = searched(problem, np.atleast_2d(base), 40)
        best = regret.comparator_curve(problem, base, rounds, "hindsight" if is_table else None)
        assert regret.total_reward(problem, base, arms) == pytest.approx(best[-1])
        assert np.all(curve <= best + 1e-9)
        assert_allclose(curve, best, atol=0.5)


@pytest.mark.slow
def test_it_keeps_a_plan_that_must_first_invest():
    # Only a streak's 61st play pays, which is far past what the beam looks ahead.
    fidelity = [Tiers((0,))] * 2 + [Tiers((0, 1), (1, 61))]
    env = gymnasium.make("Window-v0", fidelity=fidelity, window=70, horizon=200, n_arms=3)
    assert regret.best_found(env.unwrapped.problem, [0.5, 0.5, 0.1]).value >= 20 + 140 - 1e-9


@pytest.mark.slow
def test_it_finds_a_cycle_whose_neighbours_are_all_poor():
    # Only a count of exactly 24 pays, so one round in 25 or so must go to another arm.
    problem = Problem("window", [np.eye(25)[23], [0.3] * 25, [0.3] * 25], window=25, horizon=300)
    by_hand = np.resize([0] * 23 + [1], 300)
    assert regret.total_reward(problem, np.zeros(3), by_hand) > 250
    assert regret.best_found(problem, np.zeros(3)).value >= regret.total_reward(
        problem, np.zeros(3), by_hand
    )


@pytest.mark.slow
def test_with_too_many_arms_for_a_beam_it_still_matches_the_best_rotation():
    rng, t = np.random.default_rng(2), np.arange(400)
    problem = Problem(
        "delay", np.tile(np.eye(20)[[11, 19]].T @ [1, 0.1], (300, 1)), window=20, horizon=400
    )
    means = np.sort(rng.random(300))[::-1]
    assert (
        regret.best_found(problem, means).value
        >= regret.total_reward(problem, means, t % 12) - 1e-9
    )


def test_within_the_limit_it_is_the_optimum():
    problem, rounds = satiation(6), [1, 3, 6]
    assert regret.best_found(problem, MEANS).value == regret.best_sequence(problem, MEANS).value
    curves = [regret.comparator_curve(problem, MEANS, rounds, n) for n in ("best_found", "pseudo")]
    assert np.array_equal(*curves)
    assert regret.available_notions(problem, False) == ("pseudo",)


def test_a_curve_does_not_depend_on_the_rounds_asked_for():
    whole = regret.comparator_curve(satiation(30), MEANS, np.arange(1, 31), "best_found")
    start = regret.comparator_curve(satiation(30), MEANS, np.arange(1, 6), "best_found")
    assert np.array_equal(start, whole[:5])
    assert_allclose(start, regret.comparator_curve(satiation(5), MEANS, np.arange(1, 6)))


def test_other_units_change_only_the_value():
    cents = satiation(30, influence=100 * np.array(TIRING["influence"]), reward_range=(0, 100))
    value = regret.best_found(cents, 100 * np.array(MEANS) - 5000).value
    assert value == pytest.approx(100 * 158.452021567 - 30 * 5000)


def test_each_refusal_of_the_optimum_names_it():
    env = gymnasium.make("Satiation-v0", **KEYWORDS)
    wide = Problem("window", np.tile([1, 0.0], (5, 15)), window=30, horizon=100)
    for refused in (
        lambda: regret.best_sequence(satiation(30), MEANS),
        lambda: regret.best_sequence(wide, np.zeros(5)),
        lambda: regret.best_sequence(Problem("loyalty", np.eye(5, 999)), np.zeros((999, 5))),
        lambda: RecordRegret(env),
        lambda: compare("Satiation-v0", ["random"], 2, KEYWORDS),
        lambda: compare("Satiation-v0", ["oracle"], 2, KEYWORDS, notion="reward"),
    ):
        with pytest.raises(ValueError, match="best_found"):
            refused()


def test_the_wrapper_scores_against_it():
    env = RecordRegret(gymnasium.make("Satiation-v0", **KEYWORDS), ["best_found"])
    env.reset(seed=0)
    info = [env.step(t % 5) for t in range(30)][-1][4]
    expected = 158.452021567 - earned_by_hand(np.arange(30) % 5)
    assert info["regret"] == {"best_found": pytest.approx(expected)}


def test_oracle_plays_it_and_a_folder_keeps_its_revision(tmp_path, monkeypatch):
    arguments = "Satiation-v0", ["oracle", "random"], 2, KEYWORDS
    results = compare(*arguments, notion="best_found", out=tmp_path)
    final = results.final.groupby("agent", observed=True)["regret"]
    assert final.get_group("oracle").tolist() == [0, 0]
    assert final.get_group("random").min() > 20
    monkeypatch.setattr(settings, "BEST_FOUND_REVISION", 2)
    with pytest.raises(ValueError, match="best_found_revision"):
        compare(*arguments, notion="best_found", out=tmp_path)
