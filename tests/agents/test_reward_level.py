"""Unbounded rewards are learnt wherever their level lies, by every agent that accepts them."""

import gymnasium
import numpy as np
import pytest

import agents
from agents._choice import CHOOSERS
from agents.algorithms import ALGORITHMS
from agents.compiled import bonus_of
from fidelity_gym import ENV_IDS, Problem

pytestmark = pytest.mark.slow

HORIZON, SD, MEANS = 300, 0.3, np.array([0.0, 0.2, 1.0])
NOISE = {"kind": "gaussian", "sd": SD, "clip": False}
PROBLEMS = [
    gymnasium.make(env_id, horizon=HORIZON, noise=NOISE).unwrapped.problem
    for env_id in ENV_IDS
    if "Adversarial" not in env_id
]


def earned(name, problem, level):
    """The expected reward a round above `level`, in live use."""
    agent, history = agents.make(name, problem, seed=0), problem.history()
    total = 0.0
    for noise in np.random.default_rng(0).normal(0, SD, HORIZON):
        arm = agent.act(None)
        expected = MEANS[arm] + bonus_of(problem.bonus_table, history, arm)
        agent.observe(arm, level + expected + noise)
        history.advance(arm)
        total += expected
    return total / HORIZON


def assert_the_level_is_irrelevant(name, problem):
    at_zero, *others = (earned(name, problem, level) for level in (0, 3, -50, 1e6))
    assert min(others) > at_zero - 0.05, problem


@pytest.mark.parametrize("name", ALGORITHMS)
def test_each_algorithm(name):
    fitting = [problem for problem in PROBLEMS if not ALGORITHMS[name].misfit(problem)]
    assert fitting or ALGORITHMS[name].unit_rewards
    for problem in fitting[:1]:
        assert_the_level_is_irrelevant(name, problem)


@pytest.mark.parametrize("adversarial", [False, True])
@pytest.mark.parametrize("name", sorted(CHOOSERS.keys() - {"paper"}))
def test_each_choice_by_setting(name, adversarial):
    """These set parameters, such as `lookahead`, which `paper` doesn't."""
    choices = {}  # one problem for each, since every new model costs a compilation
    for problem in PROBLEMS:
        if problem.has_table or name != "blind":  # which refuses a formula
            choices.setdefault(CHOOSERS[name](problem, adversarial), problem)
    for choice, problem in choices.items():
        if not ALGORITHMS[choice.partition(":")[0]].misfit(problem):
            assert_the_level_is_irrelevant(choice, problem)


@pytest.mark.parametrize("gap", [1, 1000])
def test_auto_finds_the_best_arm_at_any_distance(gap):
    problem = Problem("loyalty", np.zeros((3, HORIZON)), noise_sd=SD * gap)
    means, rng = 3 + gap * MEANS, np.random.default_rng(0)
    for seed in range(5):
        agent, arms = agents.make("auto", problem, seed), []
        for _ in range(HORIZON):
            arms.append(agent.act(None))
            agent.observe(arms[-1], rng.normal(means[arms[-1]], SD * gap))
        assert arms.count(2) > 0.9 * HORIZON


def test_only_runs_on_unbounded_rewards_count_as_corrected():
    bounded, unbounded = (Problem("loyalty", np.zeros((2, 9)), noise_sd=sd) for sd in (None, 1))
    for name in ("kl-ucb", "cycle-ucb", "probe-commit", "planner", "quota-ucb"):
        assert ALGORITHMS[name].revision_for(bounded) == 1
        assert ALGORITHMS[name].revision_for(unbounded) == 2
