"""The delay model, and with it the general program at sizes past brute force."""

import math

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose

from fidelity_gym import Problem, models, regret
from fidelity_gym.models.loyalty import Counts
from tests.helpers import follow
from tests.made_up_models import registered


def plain_optima(problem, table):
    """The optimum of each prefix, by a dictionary over vectors of delays."""
    best, optima = {(1,) * problem.n_arms: 0.0}, []
    for row in table:
        following = {}
        for delays, earned in best.items():
            for arm, n in enumerate(delays):
                state = [min(each + 1, problem.window) for each in delays]
                state[arm] = 1
                reached = earned + row[arm] + problem.fidelity[arm, n - 1]
                following[tuple(state)] = max(following.get(tuple(state), 0), reached)
        best = following
        optima.append(max(best.values()))
    return optima


def test_a_worked_example():
    env = gymnasium.make("Delay-v0", means=[0.6, 0.5, 0.1], fidelity=[0, 0.3, 0.6], horizon=7)
    problem, steps = env.unwrapped.problem, follow(env, [0, 1, 2, 0, 0, 2, 1])
    assert [step[4]["fidelity_reward"] for step in steps] == [0, 0.3, 0.6, 0.6, 0, 0.6, 0.6]
    assert [step[0]["delays"].tolist() for step in steps[:3]] == [[1, 2, 2], [2, 1, 3], [3, 2, 1]]
    assert regret.best_sequence(problem, [0.6, 0.5, 0.1]).value == pytest.approx(6.3)
    assert regret.best_single_arm(problem, [0.6, 0.5, 0.1]).value == pytest.approx(4.2)


def test_the_optimum_of_the_instance_of_laforgue_and_others():
    fidelity = np.full((5, 9), 0.15)
    fidelity[3] = 0, 0, 0.95, 0, 0, 0, 0, 0, 0
    fidelity[4] = 0.14, 0.14, 0.14, 0.14, 0.14, 0.16, 0.14, 0.14, 0.96
    problem = Problem("delay", fidelity, window=9, horizon=3600)
    assert regret.best_sequence(problem, np.zeros(5)).value == pytest.approx(1823.2)


@pytest.mark.parametrize(("n_arms", "window"), [(2, 9), (3, 5), (4, 4)])
@pytest.mark.parametrize("seed", range(3))
def test_long_episodes_match_a_plain_program(n_arms, window, seed):
    rng = np.random.default_rng(seed)
    fidelity, table = rng.random((n_arms, window)), rng.random((200, n_arms))
    fidelity[0, seed:] = fidelity[0, -1]  # so that some states are merged
    problem = Problem("delay", fidelity, window=window, horizon=200)
    for base, notion in ((table[0], "pseudo"), (table, "hindsight")):
        optima = plain_optima(problem, np.broadcast_to(base, table.shape))
        assert_allclose(regret.comparator_curve(problem, base, range(1, 201), notion), optima)
        for horizon in (198, 199, 200):
            assert_allclose(regret.best_sequence(problem, base, horizon).value, optima[horizon - 1])


def test_a_plan_too_long_to_keep_in_memory_still_earns_the_optimum():
    rng = np.random.default_rng(0)
    problem = Problem("delay", rng.random((5, 9)), window=9, horizon=3600)
    assert len(problem.planner().states.keys) * 3600 > 2**25  # the best moves kept at a time
    table = rng.random((3600, 5))
    best = regret.comparator_curve(problem, table, [3600], "hindsight")
    assert_allclose(regret.best_sequence(problem, table).value, best, 1e-13)


def test_past_the_limit_there_is_still_an_optimum_for_the_last_rounds():
    problem = Problem("delay", [np.linspace(0, 1, 31)] * 10, window=31, horizon=10**5)
    assert problem.plan_steps(at_most=10**7) == math.inf
    assert regret.available_notions(problem, adversarial=True) == ("single_arm",)
    last = regret.best_sequence(problem, np.zeros(10), after=[0] * (10**5 - 3))
    assert (last.value, len(set(last.arms) - {0})) == (3, 3)


def test_values_that_repeat_only_late_in_a_long_episode():
    # A welcome that lasts 3,000 rounds: past the first block of best moves, with this many states.
    class Welcome(models.Model):
        name, History, caps_plays = "welcome", Counts, True

    fidelity = np.zeros((2, 20_000))
    fidelity[0, :3000], fidelity[1, :4] = 0.75, 1
    with registered(Welcome()):
        problem = Problem("welcome", fidelity)
    assert len(problem.planner().states.keys) * 3000 > 2**25
    plan = regret.best_sequence(problem, [0.25, 0.5])
    assert (plan.value, np.bincount(plan.arms).tolist()) == (3000 + 4 + 8500, [3000, 17_000])
