"""An agent in live use: other players' logs, calls out of turn, copies and pickles."""

import copy
import dataclasses
import pickle
from unittest import mock

import numpy as np
import pytest

import agents
from agents._runtime.algorithm import CompiledAgent
from agents._runtime.state import writeable_arrays
from agents.algorithms import ALGORITHMS
from agents.compiled import Algorithm, kernel
from fidelity_gym import Problem
from tests.helpers import run_python

pytestmark = pytest.mark.filterwarnings("error")

PROBLEM = Problem("loyalty", np.zeros((3, 60)))
BASES = np.random.default_rng(0).random((60, 3))


def advance(agent, rounds):
    arms = []
    for t in rounds:
        arms.append(agent.act(None))
        agent.observe(arms[-1], BASES[t, arms[-1]])
    return arms


def reloaded(agent):
    return pickle.loads(pickle.dumps(agent))


def as_released(agent, arrays=None):
    """The agent that comes out of a pickle in the form of release 0.3, which holds no log."""
    arrays = writeable_arrays(agent._state) if arrays is None else arrays
    origin = agent._recipe.algorithm, agent._problem, {}
    saved = origin, agent._seed, agent._round, arrays, agent._history, agent._has_chosen
    loaded = object.__new__(CompiledAgent)
    loaded.__setstate__(reloaded(saved))
    return loaded


def start(problem):
    return (np.zeros(1, np.int64),)


@kernel
def count_calls(state, t, key):
    state[0][0] += 1
    return state[0][0] % 3


@kernel
def add_arm(state, t, arm, base, reward, key):
    state[0][0] += arm


COUNTER = Algorithm("counter", start, count_calls, add_arm)


def test_a_second_act_before_observe_warns():
    agent = agents.make("random", PROBLEM, 0)
    first = agent.act(None)
    with pytest.warns(UserWarning, match="calls must alternate") as caught:
        assert agent.act(None) == first
    assert caught[0].filename == __file__
    agent.observe(first, 0.5)
    agent.observe(0, 0.5)  # a logged round needs no `act`
    agent.act(None)


@pytest.mark.parametrize("clone", [reloaded, copy.deepcopy, copy.copy, as_released])
@pytest.mark.parametrize("algorithm", [ALGORITHMS["exp3"], COUNTER], ids=lambda each: each.name)
def test_a_copy_carries_on_after_any_calls(algorithm, clone):
    agent = algorithm(PROBLEM, 4)
    for t in range(10):
        agent.observe(t % 2, BASES[t, t % 2])  # another player's rounds
    advance(agent, range(10, 20))
    arm = agent.act(None)
    with pytest.warns(UserWarning, match="alternate"):
        agent.act(None)
    twin = clone(agent)
    played = []
    for each in (twin, agent):
        each.observe(arm, 0.25)
        played.append(advance(each, range(21, 40)))
    assert played[0] == played[1]
    assert advance(reloaded(reloaded(twin)), range(40, 60)) == advance(agent, range(40, 60))


def test_a_pickle_holds_nothing_of_the_state(monkeypatch):
    agent = agents.make("exp3", PROBLEM, 0)
    advance(agent, range(30))
    pickled = pickle.dumps(agent)
    assert b"agents.algorithms" not in pickled
    # A release in which the name has another state altogether.
    revised = dataclasses.replace(ALGORITHMS["ucb"], name="exp3", revision=2)
    monkeypatch.setitem(ALGORITHMS, "exp3", revised)
    with pytest.warns(UserWarning, match="no longer chooses as it did.*revision 1 is now 2"):
        loaded = pickle.loads(pickled)
    told = revised(PROBLEM, 0)
    for t, arm in enumerate(agent._choices):
        told.observe(arm, BASES[t, arm])
    assert advance(reloaded(loaded), range(30, 60)) == advance(told, range(30, 60))


def test_an_algorithm_that_is_gone_is_named():
    pickled = pickle.dumps(agents.make("exp3", PROBLEM, 0))
    with mock.patch.dict(ALGORITHMS):  # which restores their order too
        del ALGORITHMS["exp3"]
        with pytest.raises(ValueError, match="no algorithm exp3"):
            pickle.loads(pickled)


def test_a_released_pickle_whose_arrays_no_longer_fit():
    agent = agents.make("kl-ucb", PROBLEM, 0)
    advance(agent, range(20))
    with pytest.warns(UserWarning, match="learns the rewards afresh"):
        loaded = as_released(agent, [np.zeros((2, 2))])
    assert set(advance(loaded, range(20, 23))) == {0, 1, 2}
    assert "round 23 of 60" in repr(loaded)
    with pytest.raises(ValueError, match="counter has other arrays"):
        as_released(COUNTER(PROBLEM, 0), [np.zeros((2, 2))])


@pytest.mark.parametrize("name", ["exp3", "blind-exp3", "exp4", "gradient-exp3", "tsallis-inf"])
def test_a_random_log_doesnt_turn_an_agent_against_the_best_arm(name):
    problem, means = Problem("loyalty", np.zeros((3, 1000))), np.array([0.2, 0.8, 0.3])
    for seed in range(10):
        rng, agent, arms = np.random.default_rng(seed), agents.make(name, problem, seed), []
        for t in range(1000):
            arms.append(rng.integers(3) if t < 500 else agent.act(None))
            agent.observe(arms[-1], 1.0 * (rng.random() < means[arms[-1]]))
        assert arms[800:].count(1) > 100


@pytest.mark.slow
def test_no_log_breaks_any_algorithm():
    # As plain Python every index is checked, and a division by zero or an overflow warns.
    code = """
import inspect, gymnasium, numpy as np
from agents.algorithms import ALGORITHMS
from fidelity_gym import ENV_IDS

rng = np.random.default_rng(0)
problems = [gymnasium.make(each, horizon=80, n_arms=3).unwrapped.problem for each in ENV_IDS]
logs = lambda own: 2, lambda own: (own + 1) % 3, lambda own: rng.integers(3)
for name in ALGORITHMS.keys() - {"bayes"}:  # too large; test_compiled.py gives it a short log
    algorithm = ALGORITHMS[name]
    takes = inspect.signature(algorithm.start).parameters
    extreme = {"effort": 1e-3, "eta": 2.0, "trusted": "approximate-planner:effort=1e-3"}
    parameters = {key: value for key, value in extreme.items() if key in takes}
    fitting = [problem for problem in problems if not algorithm.misfit(problem)]
    for i, logged_arm in enumerate(logs):
        agent = algorithm(fitting[i * len(fitting) // 3], i, **parameters)
        for t in range(80):
            assert 0 <= (own := agent.act()) < 3, name
            base = 1.0 * (rng.random() < 0.3)
            agent.observe(logged_arm(own) if t < 70 else own, base, {"base_reward": base})
    print(name)
"""
    # Thompson sampling lets a rate be infinite, and then doesn't use it.
    strict = "error::RuntimeWarning,ignore::RuntimeWarning:agents.algorithms.stochastic.thompson"
    printed = run_python(code, NUMBA_DISABLE_JIT="1", PYTHONWARNINGS=strict)
    assert len(printed.split()) == len(ALGORITHMS) - 1
