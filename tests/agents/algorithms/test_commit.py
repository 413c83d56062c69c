"""The algorithms that explore and then commit (sections 6.2 and 7.2)."""

import itertools
import math

import numpy as np
import pytest

from tests.agents.algorithms.playing import decays, play, ramps, table
from tests.reference import periodic_plan

INCREASING, DECREASING = "SubscriptionIncreasing-v0", "SubscriptionDecreasing-v0"


def estimates(base, arms):
    """Each arm's mean base reward over the first rounds, in which `arms` were played."""
    seen = base[np.arange(len(arms)), arms]
    return np.bincount(arms, seen) / np.bincount(arms)


def best_plan(means, fidelity, arms):
    """The sequence of the triple (i, k, m) with the largest W_T, as section 7.2 defines it."""
    horizon = fidelity.shape[1]
    earned = np.pad(fidelity.cumsum(axis=1), [(0, 0), (1, 0)])

    def total(triple):
        i, k, m = triple
        cycles = horizon // (m + 1)
        bonus = cycles * (earned[i, m] + earned[k, 1]) + earned[i, horizon - (m + 1) * cycles]
        return (horizon - cycles) * means[i] + cycles * means[k] + bonus

    pairs = itertools.permutations(arms, 2)
    triples = [(i, k, m) for i, k in pairs for m in range(1, horizon + 1)]
    return periodic_plan(*max(triples, key=total), horizon)


# By default t₀ = 300^(2/3)·(3 ln 3)^(1/3) = 66.7.
@pytest.mark.parametrize(("rounds", "each"), [(None, 22), (14, 4), (1, 1)])
def test_explore_commit(rounds, each):
    chosen = set()
    for seed in range(6):
        base, fidelity = table(300, [0.65, 0.5, 0.35], seed=seed), ramps([0.1, 0.4, 0.7], 300)
        arms = play(INCREASING, "explore-commit", base, fidelity, seed, rounds=rounds)
        order = arms[: 3 * each : each]
        assert sorted(order) == [0, 1, 2]
        explored = np.repeat(order, each).tolist()
        best = np.argmax(estimates(base, explored) + fidelity.mean(axis=1))
        assert arms == explored + [best] * (300 - 3 * each)
        chosen.add(best)
    assert len(chosen) > 1, "the arms are meant to be close enough for the samples to decide"


# By default t₀ is half of explore-commit's.
@pytest.mark.parametrize(("rounds", "each"), [(None, 11), (14, 4), (1, 1)])
@pytest.mark.parametrize(
    ("levels", "starts", "rates"),
    [
        ([0.3, 0.7, 0.35], [0.5, 1.0, 0.4], [0.5, 0.95, 0.9]),
        ([0.5, 0.5, 0.5], [1.0, 0.9, 1.0], [0.5, 0.99, 0.9]),
        ([0.3, 0.3, 0.7], [0.1, 0.2, 0.8], [0.5, 0.5, 1.0]),  # one arm throughout
    ],
)
def test_periodic_commit(levels, starts, rates, rounds, each):
    base, fidelity = table(300, levels), decays(starts, rates, 300)
    arms = play(DECREASING, "periodic-commit", base, fidelity, rounds=rounds)
    assert sorted(arms[:3]) == [0, 1, 2]
    explored = arms[:3] * each
    assert arms == (explored + best_plan(estimates(base, explored), fidelity, range(3)))[:300]


def test_periodic_commit_maximises_the_total_where_the_threshold_rule_does_not():
    """The threshold rule stays for 8 plays. Each arm is explored for ⌊258.9/2⌋."""
    base, fidelity = np.tile([0.9, 0.1], (10_000, 1)), decays([1, 1], [0.8, 0.8], 10_000)
    arms = play(DECREASING, "periodic-commit", base, fidelity)
    assert arms[258:] == periodic_plan(0, 1, 2, 10_000 - 258)


def plain_elimination(base, order, offsets, keep, delta, most):
    """Even-Dar et al.'s sweeps, for the `keep` best arms. Returns the plays and the survivors."""
    arms, alive = [], order
    for sweep in range(1, most + 1):
        arms += alive
        scores = estimates(base, arms) + offsets
        margin = 2 * math.sqrt(math.log(5 * len(order) * sweep**2 / delta) / sweep)
        ranked = sorted(scores[alive], reverse=True)
        alive = [arm for arm in alive if ranked[keep - 1] - scores[arm] < margin]
        if len(alive) == keep and ranked[0] - ranked[1] >= margin:
            break
    return arms, alive


# The default cap is ⌊2,000^(2/3)·(4 ln 4)^(1/3)/4⌋ = 70 sweeps.
ELIMINATIONS = [
    ({}, 1 / 2000, 70),
    ({"rounds": 2000}, 1 / 2000, 500),
    ({"rounds": 2000, "delta": 0.5}, 0.5, 500),
]


@pytest.mark.parametrize(("parameters", "delta", "most"), ELIMINATIONS)
def test_elimination_under_increasing_fidelity(parameters, delta, most):
    base = table(2000, [0.1, 0.9, 0.6, 0.1], spread=0.1)
    fidelity = np.sqrt(ramps([0.0, 1.0, 0.1, 0.4], 2000))
    arms = play(INCREASING, "successive-elimination", base, fidelity, **parameters)
    explored, alive = plain_elimination(base, arms[:4], fidelity.mean(axis=1), 1, delta, most)
    assert sorted(arms[:4]) == [0, 1, 2, 3]
    assert len(alive) == (3 if most == 70 else 1)
    assert arms == explored + [1] * (2000 - len(explored))


@pytest.mark.parametrize(("parameters", "delta", "most"), ELIMINATIONS)
def test_elimination_under_decreasing_fidelity(parameters, delta, most):
    base = table(2000, [0.1, 0.9, 0.6, 0.1], spread=0.1)
    fidelity = decays([0.0, 1.0, 0.5, 0.2], [0.9] * 4, 2000)
    arms = play(DECREASING, "successive-elimination", base, fidelity, **parameters)
    explored, alive = plain_elimination(base, arms[:4], fidelity[:, 0], 2, delta, most)
    assert sorted(arms[:4]) == [0, 1, 2, 3]
    assert len(alive) == (4 if most == 70 else 2)
    assert arms == (explored + best_plan(estimates(base, explored), fidelity, alive))[:2000]


@pytest.mark.parametrize("env_id", [INCREASING, DECREASING])
def test_an_eliminated_arm_stays_out(env_id):
    """Arm 0 is dropped, and then the others' means sink below the one that it left with."""
    base = np.tile([0.3, 1.0, 1.0], (3000, 1))
    base[450:, 1:] = 0.0
    fidelity = np.zeros((3, 3000))
    fidelity[:, -1 if env_id == INCREASING else 0] = 0.01
    arms = play(env_id, "successive-elimination", base, fidelity, rounds=3000, delta=1)
    assert 0 not in arms[450:]


@pytest.mark.parametrize("rounds", [25, 10**15])
def test_exploration_longer_than_the_horizon(rounds):
    base, rising = table(10, [0.5] * 3), ramps([1] * 3, 10)
    arms = play(INCREASING, "explore-commit", base, rising, rounds=rounds)
    assert [len(list(run)) for _, run in itertools.groupby(arms)] == (
        [8, 2] if rounds == 25 else [10]
    )
    for name in ("periodic-commit", "successive-elimination"):
        arms = play(DECREASING, name, base, 1 - rising, rounds=rounds)
        assert sorted(arms[:3]) == [0, 1, 2]
        assert arms == (arms[:3] * 4)[:10]
