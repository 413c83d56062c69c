"""The counter-example to Theorem 10 in strong regret, which docs/paper.md explains."""

import itertools

import gymnasium
import numpy as np
import pytest

from agents.experiments import compare
from fidelity_gym.regret import best_periodic, bounds
from fidelity_gym.shapes import Geometric

ENV = "SubscriptionDecreasingAdversarial-v0"


def doubled_alternation(horizon):
    """0 1 0 1 0 0 1 0, for a horizon that is a multiple of 4."""
    return [0, 1] * (horizon // 4) + [0] + [0, 1] * (horizon // 4 - 1) + [0]


def bonuses(arms):
    return sum(0.7**n for _, run in itertools.groupby(arms) for n, _ in enumerate(run))


def test_some_minimal_sufficient_set_holds_the_doubled_alternation():
    """For some gaps all the optima have its counts and bonuses, so it can stand for any of them."""
    chosen = doubled_alternation(12)
    sequences = np.array(list(itertools.product((0, 1), repeat=12)))
    plays, earned = (sequences == 0).sum(axis=1), np.array(list(map(bonuses, sequences)))
    for gap in (0.31, 0.45, 0.59):
        totals = gap * plays + earned
        is_optimal = totals > totals.max() - 1e-9
        assert chosen in sequences[is_optimal].tolist()
        assert set(plays[is_optimal]) == {7}
        assert earned[is_optimal] == pytest.approx(12 - 0.3)


@pytest.mark.parametrize(
    ("name", "horizon"),
    [
        pytest.param("lazy-ewa:repair=false,max_period=32000", 32_000, marks=pytest.mark.slow),
        ("lazy-ewa", 100_000),
    ],
)
def test_strong_regret_passes_the_printed_bound(name, horizon):
    arms = doubled_alternation(horizon)
    keywords = {"base_rewards": np.eye(2)[arms], "fidelity": Geometric(0.7)}
    problem = gymnasium.make(ENV, **keywords).unwrapped.problem
    strong = horizon + bonuses(arms) - compare(ENV, [name], 1, keywords).final["reward"]
    assert strong.min() > max(horizon / 2, bounds.lazy_ewa(problem))
    assert best_periodic(problem, keywords["base_rewards"]).value == pytest.approx(
        1.5 * horizon + 1
    )
