"""Threads, processes and a real Dask cluster on loopback all give the same results."""

import os
import signal

import numpy as np
import pytest
from distributed import Client, LocalCluster

from agents.experiments import compare, load
from agents.experiments.cli import main
from tests.agents.experiments.players import Sticky, assert_same_results
from tests.helpers import run_python

ENV = "SubscriptionCouponAdversarial-v0"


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
import os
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
