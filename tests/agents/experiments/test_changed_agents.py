"""A changed agent reruns, and only that agent."""

import dataclasses
import json
from argparse import Namespace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from agents.algorithms import ALGORITHMS
from agents.experiments import compare, load, sweep
from tests.agents.experiments.players import STAY, Stay, Sticky, arms, stored_agents
from tests.helpers import run_python

ENV, SHORT = "LoyaltyCoupon-v0", {"horizon": 10}


def run(line_up, seeds=2):
    return compare(ENV, line_up, seeds, SHORT, out="out")


@pytest.mark.parametrize(
    ("helper", "head", "arm"),
    [
        ("ARM = X", "import helper", "helper.ARM"),
        ("ARM = X", "from helper import ARM", "ARM"),
        ("ARM = X", "import helper", "getattr(helper, 'AR' + 'M')"),
        ("ARM = X", "def late():\n import helper\n return helper.ARM", "late()"),
        ("ARM = X", "def late():\n from helper import ARM\n return ARM", "late()"),
        (
            "import functools\n@functools.cache\ndef arm(): return X",
            "import helper",
            "helper.arm()",
        ),
        ("from fractions import Fraction\nARM = Fraction(X)", "from helper import ARM", "int(ARM)"),
        ("import pandas\nROW = pandas.Series(dict(a=X))", "from helper import ROW", "ROW['a']"),
        ("import enum\nclass Arm(enum.IntEnum): A = X", "from helper import Arm", "int(Arm.A)"),
        ("class S:\n __slots__ = 'a',\nOWN = S()\nOWN.a = X", "from helper import OWN", "OWN.a"),
        ("A, B = [1], [2]\nALL = [A, B, (A, B)[X - 1]]", "from helper import ALL", "ALL[2][0]"),
    ],
)
def test_an_edit_in_a_helper_module_reruns_only_the_agent_that_uses_it(project, helper, head, arm):
    text = f"{head}\n{STAY}\ndef tuned(env, seed): return Stay(env, seed, {arm})"
    for value, stored in ((1, {}), (2, {"tuned #2": 2}), (1, {"tuned #2": 2})):
        mine = project(helper=helper.replace("X", str(value)), mine=text)
        for results in (run([mine.tuned, mine.Stay, "ucb"]), load("out")):
            assert arms(results)["tuned"] == {value}
        assert stored_agents("out") == {"tuned": 2, "Stay": 2, "ucb": 2} | stored
    versions = arms(load("out", earlier=True))
    assert (versions["tuned"], versions["tuned #2"]) == ({1}, {2})


def test_two_agents_in_one_file_change_apart(project):
    text = f"""{STAY}
import settings
class First(Stay):
    def act(self, observation): return settings.FIRST
class Second(Stay):
    def act(self, observation): return settings.SECOND * 1
"""
    edits = [
        ("", "", []),
        ("import settings", "# a remark\n\nimport settings\nUNUSED = 1", []),
        ("SECOND * 1", "SECOND * 2", ["Second #2"]),
        ("FIRST = 0", "FIRST = 2", ["First #2"]),
        ("self.arm = arm", "self.arm = int(arm)", ["First #3", "Second #3"]),
    ]
    files, expected = {"settings": "FIRST = 0\nSECOND = 1", "mine": text}, ["First", "Second"]
    for old, new, rerun in edits:
        files = {name: each.replace(old, new) for name, each in files.items()}
        mine = project(**files)
        run([mine.First, mine.Second], 1)
        expected += rerun
        assert stored_agents("out") == dict.fromkeys(expected, 1)


def test_runs_of_code_that_was_edited_but_not_reloaded_do_not_pass_for_the_new_code(project):
    old = project(mine=STAY.replace("return self.arm", "return 1"))
    Path("mine.py").write_text(edited := STAY.replace("return self.arm", "return 2"))
    assert arms(run([old.Stay])) == {"Stay": {1}}
    assert arms(run([project(mine=edited).Stay])) == {"Stay": {2}}


def test_a_named_file_is_read_again_with_its_helpers(project):
    text = f"from helper import ARM\n{STAY}".replace("return self.arm", "return self.arm + ARM")
    Path("lab").mkdir()
    Path("lab/mine.py").write_text(text)
    for value in (0, 1):
        Path("lab/helper.py").write_text(f"ARM = {value}")
        assert arms(run({"a": "lab/mine.py:Stay:arm=1"})) == {"a": {1 + value}}


@pytest.mark.parametrize(
    "source",
    [
        "mine = partial(Stay, arm=X)",
        "mine = lambda env, seed: Stay(env, seed, X)",
        "mine = lambda env, seed, *, own=X: Stay(env, seed, own)",
        "mine = (lambda own: lambda env, seed: Stay(env, seed, own['a'][0]))({'a': [X]})",
        "own = np.full(500, X)\nmine = lambda env, seed: Stay(env, seed, own[0])",
        "own = Namespace(a=X)\nmine = lambda env, seed: Stay(env, seed, own.a)",
        "class Mine(Stay):\n def act(self, seen): return X\nmine = lambda *both: Mine(*both)",
        "class Own:\n def make(self, *both): return Stay(*both, self.a)\n"
        "own = Own()\nown.a = np.int64(X)\nmine = own.make",
    ],
)
@pytest.mark.usefixtures("project")
def test_an_agent_redefined_as_in_a_notebook_is_another_agent(source):
    for value in (1, 1, 2):
        names = {"__name__": "__main__", "np": np, "Namespace": Namespace, "partial": partial}
        exec(source.replace("X", str(value)), names := names | {"Stay": Stay})
        assert arms(run({"mine": names["mine"]})) == {"mine": {value}}
    assert stored_agents("out") == {"mine": 2, "mine #2": 2}


@pytest.mark.usefixtures("project")
def test_an_agent_that_keeps_a_log_is_still_the_same():
    log = []

    def logged(env, seed):
        log.append(seed)
        return Sticky(env, seed)

    for seeds in (2, 3, 5):
        run([logged], seeds)
    assert set(log) == {0, 1, 2, 3, 4}
    assert stored_agents("out") == {"logged": 5}


def test_an_agent_is_the_same_in_a_new_process(project):
    text = f"""{STAY}
import dataclasses, logging, threading, typing
from random import choice
from agents.compiled import Algorithm, kernel, learn_nothing
LOG, LOCK, NAMES = logging.getLogger("mine"), threading.Lock(), {{"a", "b", "c", "d"}}
@dataclasses.dataclass
class Settings:
    arm: int = 1
class State(typing.NamedTuple):
    arm: int
def varied(env, seed):
    return Stay(env, seed, choice([Settings().arm, len(NAMES) - 2, bool(LOG and LOCK) * 1]))
fast = Algorithm("fast", lambda problem: State(1), kernel(lambda s, t, key: s.arm), learn_nothing)
"""
    mine = project(mine=text)
    run([mine.varied, mine.fast])
    code = "import mine; from agents.experiments import compare;"
    run_python(f"{code} compare({ENV!r}, [mine.varied, mine.fast], 3, {SHORT}, out='out')")
    assert stored_agents("out") == {"varied": 3, "fast": 3}


def test_a_comment_above_an_annotated_class_changes_nothing(project):
    text = f"""{STAY}
import dataclasses, typing
@dataclasses.dataclass
class Settings:
    arm: int = 1
class Pair(typing.NamedTuple):
    arm: int
class Annotated(Stay):
    arm: int
    def act(self, observation: dict) -> int: return Pair(Settings().arm).arm
"""
    for comment in ("", "# a remark\n"):
        run([project(mine=comment + text).Annotated])
    assert stored_agents("out") == {"Annotated": 2}


def test_a_compiled_helper_follows_its_global(project):
    text = f"""{STAY}
import numba
ARM = 0
@numba.njit
def arm(): return ARM
def tuned(env, seed): return Stay(env, seed, arm())
"""
    mine = project(mine=text)
    for mine.ARM in (1, 2):
        assert arms(run([mine.tuned])) == arms(load("out")) == {"tuned": {mine.ARM}}


@pytest.mark.usefixtures("project")
def test_a_corrected_built_in_agent_reruns_under_every_name_that_means_it(monkeypatch, capsys):
    line_up = ["ucb", "paper", "random"]
    run(line_up)
    corrected = dataclasses.replace(ALGORITHMS["ucb"], revision=ALGORITHMS["ucb"].revision + 1)
    monkeypatch.setitem(ALGORITHMS, "ucb", corrected)
    run(line_up, 3)
    assert stored_agents("out") == {"ucb": 2, "paper": 2, "random": 3, "ucb #2": 3, "paper #2": 3}
    assert "'paper' has changed, so it plays again" in capsys.readouterr().err
    assert json.loads(Path("out/experiment.json").read_text())["format"] == 1


@pytest.mark.usefixtures("project")
def test_a_name_can_move_to_another_agent_or_look_like_a_version():
    run({"mine": "ucb"})
    run({"mine": partial(Stay, arm=1)})
    played = arms(run({"mine #2": partial(Stay, arm=2), "mine": partial(Stay, arm=1)}))
    assert played == arms(load("out")) == {"mine": {1}, "mine #2": {2}}


@pytest.mark.parametrize("key", ["horizon", "n_arms"])
def test_a_sweep_never_joins_two_versions_in_one_curve(key, tmp_path):
    def swept(arm, values):
        agents = {"mine": partial(Stay, arm=arm), "random": "random"}
        sweep({"envs": [ENV], "agents": agents, "seeds": 1, "grid": {key: values}}, out=tmp_path)
        plays = load(tmp_path).plays
        assert set(plays.query("agent == 'random'")[key]) == {2, 3}
        return set(plays.query("agent == 'mine'")[[key, "arm"]].itertuples(index=False, name=None))

    assert swept(0, [2, 3]) == swept(0, [2]) == {(2, 0), (3, 0)}
    assert swept(1, [2]) == {(2, 1)}
    assert swept(0, [2, 3]) == {(2, 0), (3, 0)}
    assert stored_agents(tmp_path) == {"mine": 2, "mine #2": 1, "random": 2}
