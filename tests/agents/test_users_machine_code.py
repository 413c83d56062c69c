"""Users' machine code: kept on disk within a bound, never stale, and safe with arrays."""

import json
import os
import tracemalloc
from typing import NamedTuple

import gymnasium
import numba
import numpy as np
import pytest
from numba.extending import register_jitable

import agents
from agents.compiled import Algorithm, KernelOfState, compiled, kernel, learn_nothing
from fidelity_gym import Problem, models, regret
from fidelity_gym._jit import folders
from tests.helpers import follow, run_python

PROBLEM = Problem("loyalty", np.zeros((3, 4)))
ARM, CAP = 0, 3


@pytest.mark.parametrize("mark", [kernel, numba.njit, numba.vectorize, register_jitable])
def test_every_kind_of_helper_follows_its_global(mark, monkeypatch):
    marked = mark(lambda t: ARM + 0 * t)
    mine = Algorithm("mine", lambda _: (), kernel(lambda state, t, key: marked(t)), learn_nothing)
    for arm in (1, 2):
        monkeypatch.setitem(globals(), "ARM", arm)
        assert mine(PROBLEM, 0).act() == arm


class State(NamedTuple):
    unused: np.ndarray


@kernel
def choose(state, t, key):
    return ARM


@kernel
def forget(state, arm):
    pass


INNER = Algorithm("inner", lambda problem: State(np.zeros(1)), choose, learn_nothing)
choose_part = KernelOfState("choose")


def test_a_kernel_that_is_found_by_its_state_follows_its_global(monkeypatch):
    outer = kernel(lambda state, t, key: choose_part(state[0], t, key))
    mine = Algorithm("outer", lambda problem: (INNER.first_state(problem),), outer, learn_nothing)
    for arm in (1, 2):
        monkeypatch.setitem(globals(), "ARM", arm)
        assert mine(PROBLEM, 0).act() == arm


@pytest.mark.slow
def test_trust_plays_the_algorithm_that_it_was_given(monkeypatch):
    def first_arm(trusted):
        env = gymnasium.make("Delay-v0", base_rewards=np.zeros((50, 3)))
        return agents.make("trust", env, 0, trusted=trusted, safe="none").act()

    assert first_arm(INNER) == 0
    monkeypatch.setitem(globals(), "ARM", 1)
    assert first_arm(INNER) == 1
    two = kernel(lambda state, t, key: 2)
    assert first_arm(Algorithm("two", INNER.start, two, learn_nothing)) == 2


@kernel
def capped(plays):
    for arm in range(len(plays)):
        plays[arm] = min(plays[arm], CAP)
    return plays


class Points(NamedTuple):
    plays: np.ndarray
    memory: np.ndarray

    def advance(self, arm):
        before = capped(self.plays + 0)
        gain = np.zeros(len(before), np.int64)  # it would reuse the memory of a freed `before`
        gain[arm] = 1
        self.plays[:] = capped(before + gain)


@pytest.mark.slow
def test_a_model_whose_helper_returns_an_array_pays_alike_everywhere(monkeypatch):
    models.register(type("Capped", (models.Model,), {"name": "capped", "History": Points}))
    keywords = {"base_rewards": np.zeros((6, 2)), "fidelity": np.arange(6) / 8}
    for cap, eighths in ((3, 0 + 1 + 2 + 3 + 3 + 3), (1, 0 + 5 * 1)):
        monkeypatch.setitem(globals(), "CAP", cap)
        env = gymnasium.make("Capped-v0", **keywords)
        envs = gymnasium.make_vec("Capped-v0", 1, **keywords)
        envs.reset(seed=0)
        assert 8 * sum(step[1] for step in follow(env, [0] * 6)) == eighths
        assert 8 * sum(envs.step([0])[1][0] for _ in range(6)) == eighths
        assert 8 * regret.total_reward(env.unwrapped.problem, [0, 0], [0] * 6) == eighths


def test_a_kernel_frees_the_arrays_that_it_is_given():
    ones = compiled(lambda n: np.ones(n))
    first = kernel(lambda n: ones(n)[0])
    assert first(1) == 1
    tracemalloc.start()  # Numba allocates through Python
    try:
        assert sum(first(10**5) for _ in range(20)) == 20
        now, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert now < 8 * 10**5 <= peak


PROGRAM = """
import json, os
from typing import NamedTuple
import numpy as np
from numba.core import event
from agents.compiled import Algorithm, kernel, learn_nothing
from agents.experiments import compare
from fidelity_gym import models

ARM = int(os.environ["ARM"])

class Points(NamedTuple):
    plays: np.ndarray
    memory: np.ndarray
    def advance(self, arm):
        self.plays[arm] = min(self.plays[arm] + 1, 3)

@models.register
class Capped(models.Model):
    name, History = "capped", Points

@kernel
def choose(state, t, key):
    return ARM

line_up = [Algorithm("mine", lambda problem: (), choose, learn_nothing), "random"]
with event.install_recorder("numba:compile") as compilations:
    plays = compare("Capped-v0", line_up, 2, {"horizon": 9}, notion="reward").plays
print(json.dumps([plays.query("agent == 'mine'")["arm"].unique().item(), len(compilations.buffer)]))
"""


@pytest.mark.slow
@pytest.mark.parametrize("has_file", [True, False], ids=["script", "notebook"])
def test_a_second_process_compiles_only_what_has_changed(has_file, tmp_path):
    (tmp_path / "script.py").write_text(PROGRAM)
    code = "import runpy; runpy.run_path('script.py', None, '__main__')" if has_file else PROGRAM

    def run(arm):
        return json.loads(run_python(code, tmp_path, ARM=arm, FIDELITY_GYM_CACHE_DIR="cache"))

    (first, cold), again, (edited, after_edit), back = map(run, "1121")
    assert (first, again, edited, back) == (1, [1, 0], 2, [1, 0])
    assert 0 < after_edit < cold


ON_WORKERS = """
from typing import NamedTuple
from distributed import Client
from agents.compiled import Algorithm, KernelOfState, kernel, learn_nothing
from agents.experiments import compare

class State(NamedTuple):
    unused: int

@kernel
def choose(state, t, key):
    return ARM

choose_part = KernelOfState("choose")
outer = kernel(lambda state, t, key: choose_part(state[0], t, key))
mine = Algorithm("mine", lambda problem: (State(0),), outer, learn_nothing)
with Client(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None) as client:
    for ARM in (1, 2):
        results = compare("LoyaltyCoupon-v0", [mine], 4, {"horizon": 5}, client=client)
        print(*results.plays["arm"].unique())
"""


@pytest.mark.slow
def test_a_worker_finds_a_scripts_kernels_by_their_state(tmp_path):
    assert run_python(ON_WORKERS, tmp_path).split() == ["1", "2"]


@pytest.mark.slow
def test_unchecked_code_is_never_stored_as_checked(tmp_path):
    code = """
import os, numpy as np
from agents.compiled import kernel
read = kernel(lambda values: values[3])
read(np.zeros(4))
os.environ |= {"NUMBA_BOUNDSCHECK": "0"} if os.environ["SWITCH"] else {}
try:
    print(read(np.arange(4)[:3]))
except IndexError:
    print("checked")
"""
    runs = (run_python(code, FIDELITY_GYM_CACHE_DIR=str(tmp_path), SWITCH=on) for on in ("1", ""))
    assert [run.strip() for run in runs] == ["3", "checked"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("FIDELITY_GYM_CACHE_DIR", str(tmp_path))
    return folders.UsersFolder("name", "version")


def test_the_files_used_longest_ago_make_way(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(folders, "MOST_BYTES", 300)
    for age, key in enumerate("abc"):
        folder.write(key, bytes(100))
        os.utime(next(tmp_path.rglob(f"*.{key}.nbc")), (age, age))
    folder.read("a")
    folder.write("d", bytes(100))
    assert sorted(file.name.split(".")[2] for file in tmp_path.rglob("*.nbc")) == ["a", "c", "d"]


@pytest.mark.skipif(os.name == "nt", reason="a profile's folders are private there")
def test_a_folder_that_others_can_write_to_is_not_read(folder, tmp_path):
    folder.write("a", b"code")
    assert folder.read("a") == b"code"
    next(tmp_path.iterdir()).chmod(0o777)
    with pytest.warns(UserWarning, match="other users can write"), pytest.raises(PermissionError):
        folder.read("a")
