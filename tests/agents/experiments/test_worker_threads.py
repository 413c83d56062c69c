"""Dask workers with several threads, which is Dask's default, and workers of another version."""

import random
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from distributed import Client, LocalCluster

import fidelity_gym
from agents.experiments import compare
from tests.agents.experiments.players import STAY, Sticky, arms, assert_same_results
from tests.helpers import run_python

ENV = "LoyaltyCoupon-v0"


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 4}
    with LocalCluster(n_workers=1, **options) as cluster, Client(cluster) as client:
        yield client


def test_no_thread_meets_a_file_that_is_half_run(client, project):
    project(mine=f"import time\ntime.sleep(0.3)\n{STAY}")
    results = compare(ENV, ["mine.py:Stay:arm=2", "ucb"], 16, {"horizon": 9}, client=client)
    assert_same_results(results, compare(ENV, ["mine.py:Stay:arm=2", "ucb"], 16, {"horizon": 9}))


@pytest.mark.filterwarnings("error:.*does not repeat")
def test_threads_take_none_of_each_others_random_numbers(client):
    class Dice(Sticky):
        def act(self, observation):
            time.sleep(0.001)  # lets another thread run
            return random.randrange(3)

    arguments = ENV, [Dice], 16, {"horizon": 10}
    assert_same_results(compare(*arguments, client=client), compare(*arguments))


def test_a_worker_of_another_version_is_refused(client):
    def claim(version):
        fidelity_gym.__version__ = version

    client.run(claim, "0.0.1")
    try:
        with pytest.raises(ValueError, match=r"a worker has 0\.0\.1; install the same version"):
            compare(ENV, [Sticky], 2, {"horizon": 5}, client=client)
    finally:
        client.run(claim, fidelity_gym.__version__)
    assert arms(compare(ENV, [Sticky], 2, {"horizon": 1}, client=client)) == {"Sticky": {0}}


READS_ARM = "import time\nARM = 0\n" + STAY.replace("self.arm\n", "time.sleep(0.004) or ARM\n")
COMMAND = """
import os, pathlib, time, reads_arm as mine
from distributed import Client
from agents.experiments import compare

mine.ARM = int(os.environ["ARM"])
with Client(os.environ["SCHEDULER"]) as client:
    pathlib.Path(f"ready{mine.ARM}").touch()
    for _ in range(2000):
        time.sleep(0.05 * (len(list(pathlib.Path().glob("ready*"))) < 2))
    results = compare("LoyaltyCoupon-v0", [mine.Stay], 30, {"horizon": 20}, client=client)
print(*results.plays["arm"].unique())
"""


@pytest.mark.slow
def test_two_commands_keep_their_own_variables(client, project, tmp_path):
    project(reads_arm=READS_ARM)
    client.run(lambda folder: sys.path.append(folder), str(tmp_path))

    def command(arm):
        return run_python(COMMAND, tmp_path, ARM=arm, SCHEDULER=client.scheduler.address).split()

    with ThreadPoolExecutor() as pool:
        assert list(pool.map(command, "12")) == [["1"], ["2"]]


NOTEBOOK = """
import tempfile
from typing import NamedTuple
import cloudpickle, gymnasium, numpy as np
from agents.experiments import compare
from fidelity_gym import models

CAP, ARM = 3, 0

class Points(NamedTuple):
    plays: np.ndarray
    memory: np.ndarray
    def advance(self, arm):
        self.plays[arm] = min(self.plays[arm] + 1, CAP)

@models.register
class Capped(models.Model):
    name, History = "capped", Points

class Stay:
    def __init__(self, env, seed): pass
    def act(self, observation): return ARM
    def observe(self, *outcome): pass

def show(**where):
    keywords = {"fidelity": [0, 1, 2, 3, 4], "base_rewards": np.zeros((5, 3))}
    results = compare("Capped-v0", [Stay], 1, keywords, notion="reward", **where)
    print(*results.plays["arm"].unique(), results.final["reward"].item())
"""
ON_THREADS = """
from distributed import Client
with Client(processes=False, host="127.0.0.1", protocol="tcp://", dashboard_address=None) as client:
    show(client=client)
"""
COPIED = """
with tempfile.TemporaryDirectory() as out:
    compare("Capped-v0", [Stay], 1, {"horizon": 5}, notion="reward", out=out)
    cloudpickle.loads(cloudpickle.dumps((Stay, gymnasium.make("Capped-v0"))))
    compare("Capped-v0", [Stay], 2, {"horizon": 5}, notion="reward", out=out)  # nothing has changed
show()
"""


@pytest.mark.slow
@pytest.mark.parametrize("cell", [ON_THREADS, COPIED], ids=["threads", "cloudpickle"])
def test_a_notebooks_classes_follow_edits_after_they_were_sent(cell):
    printed = run_python(f"{NOTEBOOK}{cell}\nCAP, ARM = 1, 2\nshow()")
    assert printed.splitlines() == [f"0 {0 + 1 + 2 + 3 + 3.0}", f"2 {0 + 1 + 1 + 1 + 1.0}"]
