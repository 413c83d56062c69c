"""An agent in live use: calls out of turn, copies, and pickles that outlast its state's layout."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest

import agents
from agents._runtime.algorithm import CompiledAgent
from agents._runtime.state import writeable_arrays
from agents.algorithms import ALGORITHMS
from agents.compiled import Algorithm, kernel
from fidelity_gym import Problem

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


def test_an_algorithm_that_is_gone_is_named(monkeypatch):
    pickled = pickle.dumps(agents.make("exp3", PROBLEM, 0))
    monkeypatch.delitem(ALGORITHMS, "exp3")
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
