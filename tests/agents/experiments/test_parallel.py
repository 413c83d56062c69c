"""Threads, processes and a real Dask cluster on loopback all give the same results."""

import multiprocessing
import os
import random
import signal
import threading
from functools import partial
from typing import NamedTuple

import gymnasium
import numpy as np
import pytest
from dask.sizeof import sizeof
from distributed import Client, LocalCluster

from agents.experiments import AgentFailure, compare, load
from agents.experiments.cli import main
from fidelity_gym.models import Model
from tests.agents.experiments.players import STAY, Stay, Sticky, arms, assert_same_results
from tests.helpers import run_python
from tests.made_up_models import registered

ENV = "SubscriptionCouponAdversarial-v0"
DICE = "return (random.randrange(3) + np.random.randint(3)) % 3"


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client


def test_the_number_of_workers_changes_nothing():
    arguments = ENV, ["ucb", "random", "oracle"], 200, {"horizon": 100}
    assert_same_results(compare(*arguments, workers=3), compare(*arguments))


def test_agents_defined_in_a_script_run_in_other_processes():
    script = f"""
import multiprocessing
import os
import random
from agents.experiments import compare

class Mine:
    def __init__(self, env, seed): self.arm = seed % 3
    def act(self, observation): return self.arm
    def observe(self, action, reward, info): pass

def elsewhere(env, seed, home=os.getpid()):
    assert os.getpid() != home
    return Mine(env, seed)

keywords = dict(horizon=20, base_rewards=lambda horizon, n_arms, rng: rng.random((horizon, n_arms)))
apart = compare("{ENV}", dict(mine=elsewhere), 9, keywords, workers=2)
print(len(apart.final), apart.curves.equals(compare("{ENV}", dict(mine=Mine), 9, keywords).curves))
"""
    assert run_python(script).split() == ["9", "True"]


@pytest.mark.slow
def test_dask_survives_a_worker_killed_in_mid_run(client, tmp_path):
    marker, home = tmp_path / "killed", os.getpid()

    def deadly(env, seed):
        if seed == 20 and os.getpid() != home and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return Sticky(env, seed)

    keywords = {"base_rewards": np.random.default_rng(0).random((50, 3))}
    arguments = ENV, ["ucb", deadly], 40, keywords
    remote = compare(*arguments, client=client, out=tmp_path / "out")
    assert marker.exists()
    assert_same_results(remote, compare(*arguments))

    # The workers get the table itself, not a path that they would have to share.
    np.save(tmp_path / "table.npy", keywords["base_rewards"])
    flags = f"--agents ucb --seeds 9 --scheduler {client.scheduler.address}".split()
    files = ["--rewards", str(tmp_path / "table.npy"), "--out", str(tmp_path / "flag")]
    assert main(["compare", ENV, *flags, *files]) == 0
    assert_same_results(load(tmp_path / "flag"), compare(ENV, ["ucb"], 9, keywords))


RUN_TIME = f"""
import threading
{STAY}
ARM, LOCK, NOTHING = 0, threading.Lock(), object()

class Tuned(Stay):
    shift = 0
    def act(self, observation, missing=NOTHING):
        with LOCK:
            return ARM + self.shift if missing is NOTHING else -1
"""


@pytest.mark.slow
def test_what_is_set_at_run_time_reaches_the_workers(project):
    mine = project(mine=RUN_TIME)

    def played():
        return arms(compare(ENV, [mine.Tuned], 6, {"horizon": 5}, workers=2))["Tuned"]

    mine.ARM = 1
    assert played() == {1}
    mine.Tuned.shift = 1
    assert played() == {2}
    del mine.Tuned.act
    assert played() == {0}
    mine.Tuned.act = lambda self, observation: 1
    assert played() == {1}
    mine.Tuned.handle = threading.Lock()
    with pytest.raises(ValueError, match=r"Tuned\.handle is different in a worker.*workers=1"):
        played()


@pytest.mark.slow
def test_users_problems_files_and_global_generators_are_the_same_everywhere(client, project):
    project(mine=f"import random\nimport numpy as np\n{STAY}".replace("return self.arm", DICE))
    gymnasium.register("Local-v0", lambda **given: gymnasium.make(ENV, horizon=20, **given))

    class Shifted(gymnasium.ActionWrapper):
        def action(self, action):
            return (action + 1) % 3

    def wrapped(**keywords):
        return Shifted(gymnasium.make("Local-v0", **keywords))

    options = {"instances": "random", "notion": ["single_arm", "hindsight"]}
    try:
        for env in ("Local-v0", wrapped):
            run = partial(compare, env, ["random", "mine.py:Stay"], 5, **options)
            alone = run()
            assert_same_results(run(workers=2), alone)
            assert_same_results(run(client=client), alone)
    finally:
        del gymnasium.registry["Local-v0"]


@pytest.mark.slow
@pytest.mark.filterwarnings("error:.*does not repeat")
def test_dasks_own_threads_take_nothing_from_an_agents_random_numbers(client):
    home = os.getpid()

    class Dice(Sticky):
        def act(self, observation):
            if os.getpid() != home:  # as the event loop does with each result, at any moment
                (thread := threading.Thread(target=sizeof, args=[[0.5] * 99])).start()
                thread.join()
            return random.randrange(3)

    arguments = ENV, [Dice], 4, {"horizon": 20}
    assert_same_results(compare(*arguments, client=client), compare(*arguments))


@pytest.mark.slow
def test_a_workers_failure_shows_the_users_line(client):
    def broken(env, seed):
        return {}["the line"]

    with pytest.raises(AgentFailure) as caught:
        compare(ENV, [broken], 2, {"horizon": 5}, client=client)
    traceback = caught.value.failures[0].traceback
    assert __file__ in traceback
    assert 'return {}["the line"]' in traceback


def test_a_daemon_process_plays_python_agents_itself(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)  # as in a Pool
    with pytest.warns(UserWarning, match=r"multiprocessing\.Pool"):
        results = compare(ENV, [Sticky], 3, {"horizon": 5}, workers=2)
    assert_same_results(results, compare(ENV, [Sticky], 3, {"horizon": 5}))


@pytest.mark.slow
def test_a_users_model_reaches_the_workers_and_an_edit_meets_no_stale_runs(client, tmp_path):
    def model(gain):
        class Points(NamedTuple):
            plays: np.ndarray
            memory: np.ndarray

            def advance(self, arm):
                self.plays[arm] = min(self.plays[arm] + gain, 3)

        return type("Mine", (Model,), {"name": "mine", "History": Points})()

    def run(**where):
        keywords = {"fidelity": [0, 0.25, 0.5, 1], "base_rewards": np.zeros((4, 3))}
        results = compare("Mine-v0", [Stay], 1, keywords, notion="reward", **where)
        return results.final["reward"].item()

    with registered(model(gain=1)):
        assert run(workers=2, out=tmp_path) == run(client=client) == 0 + 0.25 + 0.5 + 1
    with registered(model(gain=2)):
        assert run(workers=2) == 0 + 0.5 + 1 + 1
        with pytest.raises(ValueError, match="the model's code has changed"):
            run(out=tmp_path)
    with pytest.raises(ValueError, match=r"models\.register"):
        load(tmp_path).replay("Stay", 0)


@pytest.mark.slow
def test_a_dead_worker_is_named_and_costs_only_the_run_that_killed_it(tmp_path):
    def deadly(env, seed):
        if seed == 3:
            os._exit(1)
        return Sticky(env, seed)

    with pytest.raises(AgentFailure, match=r"'deadly' failed on seed 3: .*worker process died"):
        compare(ENV, [deadly, Sticky], 6, {"horizon": 5}, workers=2, out=tmp_path)
    assert load(tmp_path).final["seed"].tolist() == [0, 1, 2, 4, 5, *range(6)]
