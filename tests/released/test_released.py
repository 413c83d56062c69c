"""What was released keeps working: its names, its numbers, and what users stored with it."""

import importlib
import json
import pickle
import shutil
import sys
from functools import reduce
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose

from agents.algorithms import ALGORITHMS
from agents.experiments import compare, load, report, sweep
from fidelity_gym import regret
from tests.released.write_format_1 import play, signature

HERE = Path(__file__).parent
RECORD = json.loads((HERE / "format_1.json").read_text("utf-8"))


@pytest.fixture(autouse=True)
def _stored(tmp_path, monkeypatch):
    shutil.unpack_archive(HERE / "format_1.zip", tmp_path)
    monkeypatch.chdir(tmp_path)


def unpickled(name):
    return pickle.loads(Path(name).read_bytes())


def is_corrected(name):
    return getattr(ALGORITHMS.get(name), "revision", 1) > 1


def test_every_public_name_takes_what_it_took():
    for name, before in RECORD["public_names"].items():
        module, path = name.split(":")
        module = importlib.import_module(module)
        assert path.split(".")[0] in module.__all__, name
        now = signature(reduce(getattr, path.split("."), module))
        if before is None:
            continue
        positional = [p for p in before if "POSITIONAL" in p[1]]
        assert [p[:2] for p in now[: len(positional)]] == [p[:2] for p in positional], name
        defaults = {p[0]: p[2] for p in now if not p[1].startswith("VAR")}
        for parameter, kind, default in before:
            if kind.startswith("VAR"):
                assert kind in [p[1] for p in now], name
            elif parameter != "settings":  # its default is every setting, of which there are more
                assert default in (None, defaults[parameter]), f"{name}({parameter})"
        required = {parameter for parameter, default in defaults.items() if default is None}
        assert required <= {p[0] for p in before if p[2] is None}, name


@pytest.mark.parametrize("env_id", RECORD["regrets"])
def test_named_agents_keep_their_regret(env_id):
    pinned = {name: values for name, values in RECORD["regrets"][env_id].items() if name != "auto"}
    results = compare(env_id, list(pinned), 3, {"horizon": 400})
    played = results.summary().set_index("agent")["note"]
    for name, rows in results.final.groupby("agent"):
        if not (is_corrected(name) or is_corrected(played[name])):
            assert_allclose(rows["regret"], pinned[name], 1e-12, 1e-10, err_msg=name)


@pytest.mark.parametrize(("keywords", "table"), RECORD["base_rewards"])
def test_a_seed_keeps_its_rewards(keywords, table):
    env = gymnasium.make("LoyaltyIncreasing-v0", horizon=8, **keywords)
    env.reset(seed=2**70 + 5)
    env.reset()
    # Logarithms may differ in the last place from one platform to another.
    assert_allclose([env.step(0)[4]["base_rewards"] for _ in range(8)], table, 1e-14)


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="these pickles hold 3.11's bytecode")
@pytest.mark.parametrize("file", RECORD["agents_in_mid_episode"])
def test_a_pickled_agent_plays_on(file):
    env, agent, observation = unpickled(file)
    steps = play(env, agent, observation, 35)[1]
    assert env.unwrapped.problem.horizon == 60
    assert steps == RECORD["agents_in_mid_episode"][file] or is_corrected(agent.name)


@pytest.mark.parametrize(("file", "expected"), RECORD["environments_in_mid_episode"].items())
def test_a_pickled_environment_plays_on(file, expected):
    env, actions = unpickled(file)
    steps = [env.step(action) for action in actions]
    notion, value = expected["regret"]
    assert_allclose([step[1] for step in steps], expected["rewards"], 1e-14)
    assert_allclose(steps[-1][0], expected["features"], 1e-6)
    assert_allclose(steps[-1][4]["regret"][notion], value, 1e-12)
    assert env.reset()[0].shape == steps[-1][0].shape


@pytest.mark.parametrize(("folder", "file"), [("comparison", "results"), ("sweep", "swept")])
def test_stored_results_open_whole(folder, file):
    expected = RECORD["stored_results"][folder]
    for results in (load(folder), unpickled(f"{file}.pkl")):
        assert results.final[list(expected)].to_dict("list") == expected
        assert len(results.curves) > len(results.final) < len(results.plays)
        assert "random" in str(results)
    assert report(results, "figures")[0].exists()


def test_stored_folders_resume():
    def parts():
        return set(Path().rglob("*.jsonl"))

    before = parts()
    plan = {"envs": ["SubscriptionStep-v0"], "agents": ["paper", "random"], "seeds": 2}
    sweep(plan | {"grid": {"horizon": [20, 40], "n_arms": [2, 3]}}, out="sweep")
    compare("LoyaltyDecreasing-v0", ["ucb", "raw-ucb"], 3, {"horizon": 50}, out="comparison")
    assert parts() == before
    compare("LoyaltyDecreasing-v0", ["ucb"], 4, {"horizon": 50}, out="comparison")
    (added,) = parts() - before
    assert len(added.read_text().splitlines()) == 1
    seeds = load("comparison").final.groupby("agent")["seed"].count()
    assert seeds.to_dict() == {"ucb": 4, "raw-ucb": 3, "random": 3, "Stay": 3}


def test_other_pickles_open():
    problem, plan, bracket = unpickled("values.pkl")
    assert (
        regret.total_reward(problem, np.linspace(0, 1, 18).reshape(6, 3), plan.arms) == plan.value
    )
    assert isinstance(bracket, regret.Bracket)
    failure = unpickled("failure.pkl")
    assert "'none' failed on seed 0" in str(failure)
    assert set(failure.results.final["agent"]) == {"random"}


def test_a_saved_model_plays_as_it_did():
    entry = "sb3:path=model.zip,normalizer=statistics.pkl"
    final = compare("SubscriptionDecreasing-v0", [entry], 3, {"horizon": 20}).final
    assert_allclose(final["regret"], RECORD["saved_model"])
