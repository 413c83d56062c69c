"""Machine code always matches the Python code and the values that it was compiled from."""

import gc
from types import ModuleType
from typing import NamedTuple

import gymnasium
import numba
import numpy as np
import pytest

import agents
from agents.compiled import Algorithm, kernel, learn_nothing
from agents.experiments import compare
from fidelity_gym import Problem, models, regret
from fidelity_gym._jit.compile_inputs import CompileInputs
from tests.conftest import ROOT
from tests.helpers import play, run_python

ENV, SHORT = "LoyaltyDecreasing-v0", {"horizon": 2, "n_arms": 9}
FIRST = 0
OFFSETS = np.zeros(1, np.int64)
config = ModuleType("config")
config.shift = 0


@numba.njit
def offset():
    return OFFSETS[0] + config.shift


@kernel
def choose(state, t, key):
    return FIRST + offset()


MINE = Algorithm("mine", lambda problem: (), choose, learn_nothing)


def test_a_changed_global_is_played_in_both_loops(monkeypatch):
    def arms():
        env = gymnasium.make(ENV, **SHORT)
        return {*play(env, MINE(env, 0), 0)[0], *compare(ENV, [MINE], 1, SHORT).plays["arm"]}

    assert arms() == {0}
    with monkeypatch.context() as patch:
        patch.setitem(globals(), "FIRST", 1)
        assert arms() == {1}
        patch.setattr(config, "shift", 2)
        assert arms() == {3}
    OFFSETS[0] = 4
    try:
        assert arms() == {4}
        code = dict(choose.overloads)
        assert arms() == {4}
        assert all(choose.overloads[types] is kept for types, kept in code.items())
    finally:
        OFFSETS[0] = 0


def test_an_agent_keeps_the_values_that_it_was_made_with(monkeypatch):
    problem = Problem("loyalty", np.zeros((3, 2)))
    earlier = MINE(problem, 0)
    monkeypatch.setitem(globals(), "FIRST", 2)
    later = MINE(problem, 0)
    gc.collect()
    assert (earlier.act(), later.act()) == (0, 2)


def test_a_mistake_that_is_mended_in_a_global_is_forgotten(monkeypatch):
    problem = Problem("loyalty", np.zeros((3, 2)))
    monkeypatch.setitem(globals(), "FIRST", "one")
    with pytest.raises(TypeError, match="FIRST"):
        MINE(problem, 0)
    monkeypatch.setitem(globals(), "FIRST", 1)
    assert MINE(problem, 0).act() == 1


@pytest.mark.slow
def test_a_worker_that_lives_on_follows_a_scripts_changed_global(tmp_path):
    pytest.importorskip("distributed")
    code = f"""
from agents.compiled import Algorithm, kernel, learn_nothing
from agents.experiments import compare, load
from distributed import Client

@kernel
def choose(state, t, key):
    return ARM

mine = Algorithm("mine", lambda problem: (), choose, learn_nothing)
with Client(n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
    for ARM in (0, 2):
        compare({ENV!r}, [mine], 2, {SHORT}, client=client, out=str(ARM))
        print(*load(str(ARM)).plays["arm"].unique())
"""
    assert run_python(code, tmp_path).split() == ["0", "2"]


STEP = 1


def counting_by(factor):
    """A model as a notebook's cell would define it. Its History has the name of one of ours."""

    class Counts(NamedTuple):
        plays: np.ndarray
        memory: np.ndarray

        def advance(self, arm):
            self.plays[arm] = min(self.plays[arm] + factor * STEP, 8)

    return type("Leaping", (models.Model,), {"name": "leaping", "History": Counts})


def second_bonus(model):
    """What the second play of an arm pays if f(n) = n − 1, in eighths."""
    problem = Problem(model, np.tile(np.arange(9) / 8, (2, 1)))
    return 8 * regret.total_reward(problem, [0, 0], [0, 0])


def test_a_model_that_is_redefined_meets_no_earlier_machine_code(monkeypatch):
    assert second_bonus("loyalty") == 1
    for factor in (2, 3):
        models.register(counting_by(factor))
        assert second_bonus("leaping") == factor
    monkeypatch.setitem(globals(), "STEP", 2)
    assert (second_bonus("leaping"), second_bonus("loyalty")) == (6, 1)


@pytest.mark.slow
def test_a_users_history_is_not_cached_with_the_values_of_an_earlier_run():
    code = """
import os
from fidelity_gym import models
from tests.agents.test_recompiling import counting_by, second_bonus
models.register(counting_by(int(os.environ["FACTOR"])))
print(second_bonus("leaping"))
"""
    assert [float(run_python(code, ROOT, FACTOR=factor)) for factor in "23"] == [2, 3]


def plain_helper(plays):
    return plays + 1


class CallsPython(NamedTuple):
    plays: np.ndarray
    memory: np.ndarray

    def advance(self, arm):
        self.plays[arm] = plain_helper(self.plays[arm])


def test_a_history_that_does_not_compile_gets_two_lines():
    models.register(type("Slow", (models.Model,), {"name": "slow", "History": CallsPython}))
    with pytest.raises(TypeError) as raised:
        second_bonus("slow")
    where, remedy = str(raised.value).splitlines()
    assert "`self.plays[arm] = plain_helper(self.plays[arm])`: plain_helper is plain" in where
    assert "Put @agents.compiled.kernel" in remedy


def test_the_default_settings_take_in_a_model_that_is_registered_later():
    named = Algorithm("named", MINE.start, choose, learn_nothing, ("general loyalty",))
    models.register(counting_by(1))
    problem = Problem("leaping", np.zeros((2, 9)))
    assert MINE.misfit(problem) is None
    assert "it plays general loyalty" in named.misfit(problem)
    assert {"random", "blind-ucb"} <= set(agents.names(problem))
    assert not {"raw-ucb", "batch-ucb", "explore-commit"} & set(agents.names(problem))


SOURCE = '''
import numpy as np
from typing import NamedTuple
from agents.compiled import kernel

RATE, TABLE, UNUSED = 0.5, np.array([1, 2]), 7

class History(NamedTuple):
    plays: int
    def advance(self, arm):
        return self.plays + 10

@kernel
def callee(x, scale=3):
    """Some words."""  # and a comment
    return sum([scale * x * RATE for _ in TABLE])

@kernel
def caller(x):
    return callee(History(x).advance(0))
'''


@pytest.mark.parametrize(
    ("old", "new", "matters"),
    [
        ("0.5", "0.25", True),
        ("[1, 2]", "[1, 3]", True),
        ("+ 10", "+ 11", True),
        ("scale=3", "scale=4", True),
        ("x * RATE", "x + RATE", True),
        ("Some words", "Other words", False),
        ("# and a comment", "\n", False),
        (", 7", ", 8", False),
    ],
)
def test_the_caches_digest_covers_what_is_compiled_and_no_more(old, new, matters):
    def digest(source):
        exec(source, names := {"__name__": "edited"})
        return CompileInputs(names["caller"]).digest

    assert old in SOURCE
    assert (digest(SOURCE) != digest(SOURCE.replace(old, new))) == matters


@pytest.mark.slow
def test_code_that_is_compiled_after_our_globals_were_patched_is_not_stored(tmp_path):
    code = """
import os, numpy as np
from fidelity_gym._core import random
random.uniform(1, 2, 3)
if os.environ["PATCH"]:
    random.subkey = random.kernel(lambda key, row, column: 0)
print(random.uniform(np.int32(1), 2, 3))
"""
    runs = [run_python(code, NUMBA_CACHE_DIR=str(tmp_path), PATCH=patch) for patch in ("1", "")]
    assert [float(run) for run in runs] == [2**-53, agents.compiled.uniform(1, 2, 3)]


def test_without_numbas_private_cache_we_warn_and_compile():
    code = """
import warnings, numba.core.caching
del numba.core.caching.CompileResultCacheImpl
from agents.compiled import uniform
with warnings.catch_warnings(record=True, action="always") as caught:
    print(uniform(1, 2, 3), *(warning.message for warning in caught), sep="\\n")
"""
    value, warning = run_python(code).splitlines()
    assert float(value) == agents.compiled.uniform(1, 2, 3)
    assert "can't cache machine code with Numba" in warning


@pytest.mark.slow
@pytest.mark.parametrize(
    "names",
    [
        pytest.param("shortcuts._OPTIONS = shortcuts._STACK = None", id="options"),
        pytest.param("shortcuts._Compiler = shortcuts._Library = object", id="compiler"),
    ],
)
def test_without_numbas_private_options_we_lose_only_speed(names, tmp_path):
    code = f"""
import numpy as np
from fidelity_gym._jit import shortcuts
{names}
from agents.compiled import kernel, sample
pick = kernel(lambda weights: sample(weights, 0.2) + int(weights[3]))
print(pick(np.array([0.2, 0.0, 0.8, 0.0])))
try:
    pick(np.ones(3))
except IndexError:
    print("checked")
"""
    folders = dict.fromkeys(("NUMBA_CACHE_DIR", "FIDELITY_GYM_CACHE_DIR"), str(tmp_path))
    assert run_python(code, **folders).split() == ["2", "checked"]
