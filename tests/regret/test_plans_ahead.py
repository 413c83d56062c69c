"""The planners' shortcuts, from the middle of an episode, against plain searches."""

import itertools

import numpy as np
import pytest

from fidelity_gym import Problem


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
