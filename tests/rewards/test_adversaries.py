import json

import gymnasium
import numpy as np
import pytest

from fidelity_gym import regret
from fidelity_gym.rewards import Drift, Lottery, Periodic, RandomWalk, Switching, TwoCase
from fidelity_gym.rewards.adversaries import ADVERSARIES
from fidelity_gym.shapes import Linear
from tests.reference import periodic_plan


def tables(adversary, horizon, seeds=1, n_arms=3, **keywords):
    """A table for each seed, as the steps show it."""
    keywords |= {"base_rewards": adversary, "horizon": horizon, "n_arms": n_arms}
    env = gymnasium.make_vec("LoyaltyIncreasing-v0", seeds, **keywords)
    env.reset(seed=0)
    return np.stack([env.step([0] * seeds)[4]["base_rewards"] for _ in range(horizon)], axis=1)


@pytest.mark.parametrize("cls", ADVERSARIES)
@pytest.mark.parametrize("horizon", [1, 2, 37])
def test_tables_are_seeded_and_in_range(cls, horizon):
    adversary = cls(delta=0.5) if cls is TwoCase else cls()
    drawn = tables(adversary, horizon, seeds=20)
    assert 0 <= drawn.min() <= drawn.max() <= 1
    assert len(np.unique(drawn, axis=0)) > 1
    form = json.loads(json.dumps(adversary.to_json()))
    np.testing.assert_array_equal(tables(form, horizon, seeds=3), drawn[:3])


def test_switching_changes_only_between_phases():
    table = tables(Switching(phases=3, jitter=0), 30)[0]
    assert np.flatnonzero(np.diff(table, axis=0).any(axis=1)).tolist() == [9, 19]


def test_drift_is_smooth():
    table = tables(Drift(jitter=0), 300)[0]
    assert np.abs(np.diff(table, axis=0)).max() < 0.012 < 0.2 < np.ptp(table, axis=0).max()


def test_periodic_favours_its_plan():
    problem = gymnasium.make("SubscriptionDecreasing-v0", horizon=60).unwrapped.problem
    table = tables(Periodic(i=2, k=0, m=4), 60)[0]
    assert regret.best_periodic(problem, table).arms.tolist() == periodic_plan(2, 0, 4, 60)


def test_the_two_cases_by_hand():
    # δ = f(7) − f(1) = 0.6.
    first, second = (tables(TwoCase(c), 8, n_arms=2, fidelity=Linear(0, 0.7))[0] for c in (1, 2))
    assert first == pytest.approx(np.array([[0.12, 0]] * 8))
    assert second == pytest.approx(np.array([[0.12, 0]] * 4 + [[0.12, 0.6]] * 4))
    assert (tables(TwoCase(), 8, seeds=400)[:, -1, 1] > 0).mean() == pytest.approx(0.5, abs=0.08)


@pytest.mark.parametrize("env_id", ["LoyaltyIncreasing-v0", "SubscriptionIncreasing-v0"])
def test_whatever_the_first_half_one_case_costs_the_lower_bound(env_id):
    keywords = {"n_arms": 2, "fidelity": Linear(0, 1)}
    problem = gymnasium.make(env_id, horizon=80, **keywords).unwrapped.problem
    cases = [tables(TwoCase(case), 80, **keywords)[0] for case in (1, 2)]
    for plays in range(41):
        for start in ([0] * plays + [1] * (40 - plays), [1] * plays + [0] * (40 - plays)):
            least = [
                min(
                    regret.regrets(problem, t, start + [a] * 40, ["weak"])["weak"].low
                    for a in (0, 1)
                )
                for t in cases
            ]
            assert max(least) >= regret.bounds.increasing_lower(problem) > 1.5


def test_the_lottery_forces_linear_strong_regret():
    problem = gymnasium.make("LoyaltyDecreasing-v0", horizon=600).unwrapped.problem
    table = tables(Lottery(), 600)[0]
    assert np.all(np.sort(table) == [0, 0, 1])
    scores = regret.regrets(problem, table, np.arange(600) % 3)
    assert scores["strong"].low == pytest.approx(400, abs=40)
    assert abs(scores["mean"]) < 40


def test_the_random_walk_has_its_gap_and_its_scales():
    drawn = tables(RandomWalk(gap=0.05, sd=0.02), 16, seeds=3000)
    lead = drawn - drawn.min(axis=2, keepdims=True)
    assert np.allclose(np.sort(lead), [0, 0, 0.05])
    assert np.allclose(lead, lead[:, :1])
    # W_t sums one step for each set bit of t, and shares with W_s the steps of their common prefix.
    paths = [{t >> bit << bit for bit in range(5)} - {0} for t in range(1, 17)]
    shared = [[len(first & second) for second in paths] for first in paths]
    assert np.cov(drawn.min(axis=2).T) / 0.02**2 == pytest.approx(np.array(shared), abs=0.3)


def test_a_users_function_gets_a_seeded_generator():
    def adversary(horizon, n_arms, rng):
        return rng.random((horizon, n_arms))

    drawn = tables(adversary, 5, seeds=3)
    assert len(np.unique(drawn)) == 45
    np.testing.assert_array_equal(tables(adversary, 5, seeds=3), drawn)


@pytest.mark.parametrize(
    ("form", "message"),
    [
        ({"kind": "periodic", "i": 1, "k": 1}, "different arms"),
        ({"kind": "periodic", "i": 1, "k": 3}, "below n_arms=3"),
        ({"kind": "two-case", "case": 3}, "1 or 2"),
        ({"kind": "two-case"}, "give a delta"),
    ],
)
def test_refusals(form, message):
    with pytest.raises(ValueError, match=message):
        gymnasium.make("LoyaltyDecreasing-v0", base_rewards=form)
