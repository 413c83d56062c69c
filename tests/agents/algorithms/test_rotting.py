"""`raw-ucb`, `fewa` and `swa` against plain transcriptions and their authors' figures."""

import math

import numpy as np
import pytest

from agents.algorithms._parts.recent_means import add_reward, no_recent_means
from agents.experiments import compare
from fidelity_gym import Problem
from fidelity_gym.shapes import Tiers
from tests.agents.algorithms.playing import decays, play, table

ENV, HORIZON = "LoyaltyDecreasing-v0", 250
BASE = table(HORIZON, [0.6, 0.5, 0.4])
FIDELITY = decays([1.0, 0.7, 0.9], [0.97, 0.995, 0.99], HORIZON)


def every_window(rewards):
    return {h: sum(rewards[-h:]) / h for h in range(1, len(rewards) + 1)}


def efficient_windows(rewards, growth):
    """Seznec et al.'s statistics, replayed from the start, with each pending sum as a list."""
    lengths, pending, means = [1], [[]], {}
    for x in rewards:
        pending = [[x]] + [[*window, x] for window in pending[1:]]
        full = [j for j, h in enumerate(lengths) if len(pending[j]) == h]
        means |= {lengths[j]: sum(pending[j]) / lengths[j] for j in full}
        if full[-1] == len(lengths) - 1:
            lengths.append(math.ceil(growth * lengths[-1]))
            pending.append(pending[-1])
        for j in reversed(full[1:]):
            pending[j] = pending[j - 1]
    return means


def rounds(arms, growth=None):
    """For each round: t, the arm played, and each arm's plays and window means before it."""
    seen, means = [[], [], []], [{}, {}, {}]
    for t, arm in enumerate(arms):
        yield t, arm, [len(x) for x in seen], means
        seen[arm].append(BASE[t, arm] + FIDELITY[arm, len(seen[arm])])
        means[arm] = efficient_windows(seen[arm], growth) if growth else every_window(seen[arm])


def radius(h, t, alpha, sigma):
    return math.sqrt(2 * alpha * sigma**2 * math.log(t) / h)


def least_played(arms, plays):
    return [arm for arm in arms if plays[arm] == min(plays[other] for other in arms)]


@pytest.mark.parametrize(("plays", "sums"), [(5, [5, 9, 10]), (8, [8, 15, 26, 36])])
def test_efficient_sums_are_the_authors(plays, sums):
    history = no_recent_means(Problem("loyalty", np.zeros((2, 8))), efficient=True)
    for reward in range(1, plays + 1):
        add_reward(history, 1, float(reward))
    assert history.sums[1, : history.depths[1]].tolist() == sums


@pytest.mark.parametrize(
    ("parameters", "alpha", "sigma", "growth"),
    [
        ({}, 1.4, 0.5, 2),
        ({"efficient": False}, 1.4, 0.5, None),
        ({"efficient": False, "alpha": 4, "sigma": 0.1}, 4, 0.1, None),
        ({"growth": 1.1}, 1.4, 0.5, 1.1),
        ({"growth": 3, "sigma": 0.2}, 1.4, 0.2, 3),
    ],
)
def test_raw_ucb(parameters, alpha, sigma, growth):
    arms = play(ENV, "raw-ucb", BASE, FIDELITY, **parameters)
    assert sorted(arms[:3]) == [0, 1, 2]
    for t, arm, _, means in rounds(arms, growth):
        if t >= 3:
            indices = [min(x + radius(h, t, alpha, sigma) for h, x in m.items()) for m in means]
            assert arm == np.argmax(indices)


@pytest.mark.parametrize("name", ["raw-ucb", "fewa"])
def test_growth_near_1_recovers_the_exact_form(name):
    exact = play(ENV, name, BASE, FIDELITY, efficient=False)
    assert play(ENV, name, BASE, FIDELITY, efficient=True, growth=1 + 0.5 / HORIZON) == exact
    assert play(ENV, name, BASE, FIDELITY, efficient=True, growth=2) != exact


@pytest.mark.parametrize(
    ("parameters", "alpha", "sigma", "growth"),
    [
        ({}, 0.06, 0.5, None),
        ({"alpha": 4, "sigma": 0.1}, 4, 0.1, None),
        ({"efficient": True}, 0.06, 0.5, 2),
        ({"efficient": True, "growth": 1.5}, 0.06, 0.5, 1.5),
    ],
)
def test_fewa(parameters, alpha, sigma, growth):
    for t, arm, plays, means in rounds(play(ENV, "fewa", BASE, FIDELITY, **parameters), growth):
        active, h = [0, 1, 2], 1
        while all(plays[j] >= h for j in active):
            bar = max(means[j][h] for j in active) - 2 * radius(h, t, alpha, sigma)
            active = [j for j in active if means[j][h] >= bar]
            h = math.ceil(growth * h) if growth else h + 1
        assert arm in least_played(active, plays)


@pytest.mark.parametrize(
    ("parameters", "alpha", "sigma"),
    [
        ({}, 0.2, 0.5),
        ({"alpha": 0.06, "sigma": 1}, 0.06, 1),
        ({"doubling": True}, 0.2, 0.5),
        ({"doubling": True, "alpha": 0.5, "sigma": 1}, 0.5, 1),
        ({"alpha": 100}, 100, 0.5),  # a window longer than the horizon
    ],
)
def test_swa(parameters, alpha, sigma):
    for t, arm, plays, means in rounds(play(ENV, "swa", BASE, FIDELITY, **parameters)):
        horizon = 2 ** t.bit_length() if "doubling" in parameters else HORIZON
        cube = 16 * sigma**2 * horizon**2 * math.log(math.sqrt(2) * horizon) / 3**2
        window = math.ceil(alpha * cube ** (1 / 3))
        if min(plays) < window:
            assert arm in least_played([0, 1, 2], plays)
        else:
            assert arm == np.argmax([m[window] for m in means])


def two_arm_regrets(agent, drop, seeds):
    """The benchmark of Seznec et al. (2019), Figure 1, with its rewards shrunk 40 times to fit."""
    keywords = {
        "horizon": 10_000,
        "means": [0.5, 0.5 - drop / 80],
        "noise": {"kind": "gaussian", "sd": 1 / 40},
        "fidelity": [Tiers((0.0,)), Tiers((drop / 40, 0.0), starts=(1, 2502))],
    }
    return 40 * compare(ENV, [agent], seeds, keywords).final["regret"]


# FEWA's sigma shrinks with the rewards. SWA's sets only a number of plays, so it stays 1.
@pytest.mark.parametrize(
    ("agent", "drop", "published"),
    [
        ("fewa:alpha=0.06,sigma=0.025", 0.233, 109),
        ("fewa:alpha=0.06,sigma=0.025", 4.24, 16),
        ("swa:alpha=0.02,sigma=1,doubling=true", 0.233, 183),
        ("swa:alpha=0.02,sigma=1,doubling=true", 4.24, 58),
        ("swa:alpha=0.06,sigma=1,doubling=true", 0.233, 129),
        ("swa:alpha=0.06,sigma=1,doubling=true", 4.24, 155),
        ("swa:alpha=0.2,sigma=1,doubling=true", 0.233, 79),
    ],
)
def test_published_two_arm_regret(agent, drop, published):
    regrets = two_arm_regrets(agent, drop, seeds=200)
    # The published values were read off curves, to about 2.
    assert regrets.mean() == pytest.approx(published, abs=3 * regrets.sem() + 2)


def test_a_long_window_leaves_the_published_plot():
    assert two_arm_regrets("swa:alpha=0.2,sigma=1,doubling=true", 4.24, seeds=20).mean() > 400
