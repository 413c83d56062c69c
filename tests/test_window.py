"""The window model. The tests over all ids and all models cover it too."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from numpy.testing import assert_allclose

import agents
from agents.experiments import compare
from fidelity_gym import Problem, regret
from fidelity_gym.shapes import Linear
from tests import reference
from tests.helpers import assert_same, follow, random_arms


def test_the_worked_example():
    problem, means = Problem("window", [[0.6, 0.3, 0]] * 3, window=3, horizon=7), [0.6, 0.5, 0.1]
    assert regret.best_sequence(problem, means).value == pytest.approx(7.3)
    assert regret.total_reward(problem, means, [0, 1, 2, 0, 1, 1, 0]) == pytest.approx(7.3)
    assert regret.best_single_arm(problem, means).value == pytest.approx(5.1)


@pytest.mark.parametrize("window", [1, 2, 4, 30, 50])
def test_steps_follow_the_definition(window):
    env = gymnasium.make("Window-v0", window=window, horizon=30, fidelity=Linear(1, 0))
    arms = random_arms(env)
    bonuses = reference.bonuses("window", [np.linspace(1, 0, window)] * 3, arms, window)
    padded = [-1] * window + arms
    for t, (observation, *_, info) in enumerate(follow(env, arms)):
        assert observation["recent"].tolist() == padded[t + 2 : t + 1 + window]
        assert info["fidelity_reward"] == pytest.approx(bonuses[t])
        if t < 29:
            expected = env.unwrapped.problem.next_bonus(**observation)[arms[t + 1]]
            assert expected == pytest.approx(bonuses[t + 1])
    check_env(env.unwrapped, skip_render_check=True)


@given(reference.tiny_cases(["loyalty"]))
def test_a_window_as_long_as_the_episode_is_loyalty(case):
    loyalty, table = case
    arms = table.argmax(axis=1)
    for extra in (0, 3):
        problem = Problem("window", loyalty.fidelity, window=loyalty.horizon + extra)
        for base, notions in ((table[0], ["pseudo"]), (table, ["mean", "hindsight", "single_arm"])):
            expected = regret.regrets(loyalty, base, arms, notions)
            assert regret.regrets(problem, base, arms, notions) == pytest.approx(expected)


def plain_optima(problem, table):
    """The optimum after each round, with a dict from the last m − 1 arms to the best total."""
    best, optima = {(): 0.0}, []
    for row in table:
        following = {}
        for recent, total in best.items():
            for arm, base in enumerate(row):
                reached = total + base + problem.fidelity[arm, recent.count(arm)]
                state = (*recent, arm)[1 - problem.window :]
                following[state] = max(following.get(state, 0), reached)
        best = following
        optima.append(max(best.values()))
    return optima


@pytest.mark.parametrize("family", ["decreasing", "general"])
@pytest.mark.parametrize(("n_arms", "window"), [(2, 6), (3, 4), (7, 2), (6, 3)])
@pytest.mark.parametrize("seed", range(3))
def test_long_episodes_match_a_plain_program(family, n_arms, window, seed):
    loyalty, table = reference.random_case(seed, "loyalty", family, n_arms, 300, coarse=seed == 0)
    problem = Problem("window", loyalty.fidelity[:, ::50], window=window, horizon=300)
    for base, notion in ((table[0], "pseudo"), (table, "hindsight")):
        optima = plain_optima(problem, np.broadcast_to(base, table.shape))
        assert_allclose(regret.comparator_curve(problem, base, range(1, 301), notion), optima)
        for horizon in (298, 299, 300):
            assert_allclose(regret.best_sequence(problem, base, horizon).value, optima[horizon - 1])


def test_choices_that_do_not_fit_in_memory_are_worked_out_again():
    rng = np.random.default_rng(0)
    problem = Problem("window", rng.random((2, 15)), window=15, horizon=9000)
    assert 2**14 * 9000 * 2 > 2 * 2**27  # bytes of choices: over two blocks
    table = rng.random((9000, 2))
    best = regret.comparator_curve(problem, table, [9000], "hindsight")
    assert_allclose(regret.best_sequence(problem, table).value, best, 1e-13)


def test_the_oracle_has_no_regret_over_a_long_episode():
    keywords = {"horizon": 100_000, "n_arms": 5, "means": "random"}
    assert not compare("WindowDecreasing-v0", ["oracle"], 3, keywords).final["regret"].any()


def test_a_list_of_numbers_sets_the_window():
    problem = gymnasium.make(
        "WindowDecreasing-v0", fidelity=[0.6, 0.3, 0], horizon=5
    ).unwrapped.problem
    assert (problem.model, problem.window, problem.subscription) == ("window", 3, False)
    assert_same(problem.fidelity[0], np.array([0.6, 0.3, 0, 0, 0]))
    assert gymnasium.make("Loyalty-v0").unwrapped.problem.window is None


@pytest.mark.parametrize(
    ("env_id", "keywords", "message"),
    [
        ("Loyalty-v0", {"window": 3}, "has no window"),
        ("Window-v0", {"window": 0}, "at least 1"),
        ("Window-v0", {"window": 10**9}, "past the limit"),
        ("Window-v0", {"window": 4, "fidelity": [1, 0]}, "4 plays but fidelity gives 2"),
        ("WindowIncreasing-v0", {"fidelity": [1, 0]}, "Window-v0 takes any function"),
    ],
)
def test_mistakes_are_named(env_id, keywords, message):
    with pytest.raises(ValueError, match=message):
        gymnasium.make(env_id, **keywords)


def test_what_is_out_of_reach_is_refused():
    env = gymnasium.make("Window-v0", window=40)
    with pytest.raises(ValueError, match=r"K\^m steps.*a shorter window"):
        regret.best_sequence(env.unwrapped.problem, [0.1, 0.2, 0.3])
    with pytest.raises(ValueError, match="the paper has no algorithm for decreasing window"):
        agents.make("paper", gymnasium.make("WindowDecreasing-v0"))
    assert "paper" not in agents.names(env)


def test_rendering_shows_the_recent_arms():
    env = gymnasium.make("WindowDecreasing-v0", window=3, render_mode="ansi")
    follow(env, [2, 1, 1])
    title, _, *rows = env.render().splitlines()
    assert title == "decreasing window, round 3 of 1000, recent: 1 1"
    assert [row.split()[-1] for row in rows] == ["1.000", "0.000", "1.000"]
