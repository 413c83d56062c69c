"""The planners' shortcuts, from the middle of an episode, against plain searches."""

import itertools

import numpy as np
import pytest

from fidelity_gym import Problem, regret
from tests.reference import MODELS


def earned(problem, means, arms):
    history, total = problem.history(), 0.0
    for arm in arms:
        total += means[arm] + problem.fidelity[arm, history.plays[arm]]
        history.advance(arm)
    return total


def planned(problem, means, past):
    history, arms = problem.history(), np.empty(problem.horizon - len(past), np.int64)
    for arm in past:
        history.advance(arm)
    problem.planner().plan_ahead(history, means, arms)
    return earned(problem, means, [*past, *arms])


@pytest.mark.parametrize("seed", range(30))
def test_a_loyalty_plan_with_few_falls_is_the_best_split(seed):
    rng, horizon = np.random.default_rng(seed), 60
    rises = rng.random((3, horizon)) * (rng.random((3, horizon)) < 0.3) / 8
    problem = Problem("loyalty", (rng.random((3, 1)) + rises.cumsum(axis=1)) % 1)
    means, past = rng.random(3) / 4, rng.integers(3, size=seed % 10).tolist()
    splits = np.array([(a, b, horizon - a - b) for a in range(61) for b in range(61 - a)])
    splits = splits[np.all(splits >= np.bincount(past, minlength=3), axis=1)]
    best = np.max(splits @ means + problem.cumulative[np.arange(3), splits].sum(axis=1))
    assert planned(problem, means, past) == pytest.approx(best, abs=1e-10)


@pytest.mark.parametrize(("n_arms", "window", "left"), [(5, 2, 5), (7, 3, 4)])
@pytest.mark.parametrize("seed", range(4))
def test_a_falling_window_needs_only_its_best_arms(n_arms, window, left, seed):
    rng = np.random.default_rng(seed)
    table = -np.sort(-rng.random((n_arms, window)))
    means = rng.random(n_arms) / 3
    ranked = np.argsort(means + table[:, 0]).tolist()
    past = [ranked[-1], ranked[0]][:: 1 if seed % 2 else -1]
    problem = Problem("window", table, window=window, horizon=len(past) + left)
    futures = itertools.product(range(n_arms), repeat=left)
    best = max(earned(problem, means, [*past, *future]) for future in futures)
    assert planned(problem, means, past) == pytest.approx(best, abs=1e-10)


def two_armed(model):
    window = 3 if model in ("window", "delay") else None
    return Problem(model, [[0.1, 0.9, 0.3, 0.3, 0.3, 0.3]] * 2, window=window)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"means": [0.1, 0.2, 0.9]}, "means must be 2 finite numbers"),
        ({"means": [0.1, np.nan]}, "means must be 2 finite numbers"),
        ({"arms": np.zeros(6, np.int64)}, "past the horizon of 6"),
        ({"arms": np.zeros(3)}, "int64 array"),
        ({"arms": [0, 0]}, "int64 array"),
        ({"history": Problem("loyalty", np.zeros((3, 6))).history()}, "this problem's history"),
        ({"history": [1, 0]}, "this problem's history"),
    ],
)
def test_a_planner_refuses_what_it_cannot_plan_for(model, changes, message):
    problem = two_armed(model)
    (history := problem.history()).advance(0)
    arguments = {"history": history, "means": [0.5, 0.4], "arms": np.zeros(5, np.int64)}
    with pytest.raises(ValueError, match=message):
        problem.planner().plan_ahead(**arguments | changes)


@pytest.mark.parametrize("model", MODELS)
def test_a_planner_takes_means_at_any_level_and_of_any_type(model):
    problem = two_armed(model)
    best = regret.best_sequence(problem, [0.25, 0]).value
    for means in ([-7, -7.25], np.float32([3.25, 3])):
        assert earned(problem, [0.25, 0], plan_for(problem, means)) == pytest.approx(best)


def plan_for(problem, means):
    arms = np.zeros(problem.horizon, np.int64)
    problem.planner().plan_ahead(problem.history(), means, arms)
    return arms


@pytest.mark.parametrize(
    ("after", "message"),
    [([0] * 7, "more than the horizon"), ([2], "after must"), ([0.5], "after")],
)
def test_a_past_that_cannot_have_been_played_is_refused(after, message):
    with pytest.raises(ValueError, match=message):
        regret.best_sequence(two_armed("loyalty"), [0.5, 0.4], after=after)


@pytest.mark.parametrize("model", MODELS)
def test_each_refusal_of_an_optimum_names_the_notion_that_needs_none(model):
    window = 40 if model in ("window", "delay") else None
    problem = Problem(model, np.random.default_rng(0).random((6, 10**5)), window=window)
    means, table = np.zeros(6), np.zeros((10**5, 6))
    for ask in (
        problem.planner,
        lambda: regret.best_sequence(problem, table),
        lambda: regret.best_sequence(problem, means, after=[0]),
        lambda: regret.exact_notion(problem, adversarial=False),
    ):
        with pytest.raises(ValueError, match=r'past the limit.*notion="reward"'):
            ask()
    assert problem.plan_steps() == np.inf


def test_the_cost_of_a_loyalty_plan_is_linear_if_f_falls_once_and_quadratic_if_it_keeps_falling():
    once = Problem("loyalty", [np.arange(10_000) < 500] * 3)
    always = Problem("loyalty", [np.linspace(1, 0, 10_000)] * 3)
    assert once.plan_steps() == pytest.approx(3 * 10_000, rel=0.01)
    assert always.plan_steps() == 3 * 10_000**2
    assert always.plan_steps(at_most=10**8) == np.inf
