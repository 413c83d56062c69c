"""What was released keeps working: its names, its numbers, and what users stored with it."""

import importlib
import json
import pickle
import re
import shutil
import sys
from functools import reduce
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

from agents.algorithms import ALGORITHMS
from agents.experiments import bench, compare, load, report, sweep
from fidelity_gym import regret
from tests.released import revisions, write_0_2, write_0_3
from tests.released.write_format_1 import play, signature

HERE = Path(__file__).parent
STEMS = {"0.1": "format_1", "0.2": "release_0_2", "0.3": "release_0_3"}
RELEASES = {
    version: json.loads((HERE / f"{stem}.json").read_text("utf-8")) | {"zip": f"{stem}.zip"}
    for version, stem in STEMS.items()
}
V1, V2 = RELEASES["0.1"], RELEASES["0.2"]
# On bounded rewards, 0.3 raised no revision.
REVISIONS_IN_0_2 = {"batch-exp3": 2, "block-ewa": 2, "lazy-ewa": 2}
WRITERS = {"0.2": write_0_2, "0.3": write_0_3}
USERS_MODULES = {"0.2": "pinned_agents", "0.3": "pinned_model"}
NUMBER = re.compile(r"\d+\.\d+")


@pytest.fixture
def unpack(tmp_path, monkeypatch):
    """Unpacks what a release stored into the working folder, and imports its user's file."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)

    def unpack(version):
        shutil.unpack_archive(HERE / RELEASES[version]["zip"], tmp_path)
        importlib.invalidate_caches()
        return importlib.import_module(USERS_MODULES[version]) if version != "0.1" else None

    yield unpack
    for name in USERS_MODULES.values():
        sys.modules.pop(name, None)


@pytest.fixture
def portable_rounding(monkeypatch):
    # With AVX-512, `np.power` rounds f differently than where the numbers were recorded, and one
    # run breaks a tie the other way, in the release too. `np.float_power` has no such variant.
    monkeypatch.setattr(np, "power", np.float_power)


def each_release(section):
    return [
        (version, key) for version, record in RELEASES.items() for key in record.get(section, ())
    ]


LATER_FOLDERS = [case for case in each_release("stored_results") if case[0] in WRITERS]


def run_files():
    return set(Path().rglob("*.jsonl"))


def unpickled(name):
    return pickle.loads(Path(name).read_bytes())


def is_corrected(name, version, problem):
    """Whether an algorithm has a later revision, whose numbers `revisions.json` then holds."""
    algorithm = ALGORITHMS.get(name.partition(":")[0])
    if algorithm is None:
        return False
    then = REVISIONS_IN_0_2.get(algorithm.name, 1) if version != "0.1" else 1
    return algorithm.revision_for(problem) > then


@pytest.mark.parametrize("version", RELEASES)
def test_every_public_name_takes_what_it_took(version):
    for name, before in RELEASES[version]["public_names"].items():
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


@pytest.mark.slow
@pytest.mark.parametrize(("version", "env_id"), each_release("regrets"))
def test_named_agents_keep_their_regret(version, env_id, portable_rounding):
    recorded = RELEASES[version]["regrets"][env_id]
    pinned = {name: values for name, values in recorded.items() if name != "auto"}
    results = compare(env_id, list(pinned), len(pinned["random"]), {"horizon": 400})
    problem = gymnasium.make(env_id, horizon=400).unwrapped.problem
    played = results.summary().set_index("agent")["note"]
    for name, rows in results.final.groupby("agent"):
        if not any(is_corrected(each, version, problem) for each in (name, played[name])):
            assert_allclose(rows["regret"], pinned[name], 1e-12, 1e-10, err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize("instance", revisions.INSTANCES)
def test_each_revision_keeps_its_regret(instance, portable_rounding):
    recorded, versions = revisions.recorded(), revisions.versions(instance)
    for entry, regrets in revisions.regrets(instance, list(versions)).items():
        key = f"{instance}: {versions[entry]}"
        assert key in recorded, "record the new revision: python -m tests.released.revisions"
        assert_allclose(regrets, recorded[key], 1e-12, 1e-10, err_msg=key)


def test_the_papers_algorithms_and_the_baselines_have_one_revision_each():
    problem = gymnasium.make("Loyalty-v0").unwrapped.problem
    for name, algorithm in ALGORITHMS.items():
        if algorithm.start.__module__.split(".")[2] in ("paper", "baselines"):
            assert algorithm.revision_for(problem) == REVISIONS_IN_0_2.get(name, 1), name


@pytest.mark.parametrize(("keywords", "table"), V1["base_rewards"])
def test_a_seed_keeps_its_rewards(keywords, table):
    env = gymnasium.make("LoyaltyIncreasing-v0", horizon=8, **keywords)
    env.reset(seed=2**70 + 5)
    env.reset()
    # Logarithms may differ in the last place from one platform to another.
    assert_allclose([env.step(0)[4]["base_rewards"] for _ in range(8)], table, 1e-14)


@pytest.mark.slow
@pytest.mark.parametrize(("version", "file"), each_release("agents_in_mid_episode"))
def test_a_pickled_agent_plays_on(version, file, unpack):
    if version == "0.1" and sys.version_info[:2] != (3, 11):
        pytest.skip("these pickles hold 3.11's bytecode")
    unpack(version)
    env, agent, observation = unpickled(file)
    steps = play(env, agent, observation, 35)[1]
    assert env.unwrapped.problem.horizon == 60
    expected = RELEASES[version]["agents_in_mid_episode"][file]
    assert steps == expected or is_corrected(agent.name, version, env.unwrapped.problem)


@pytest.mark.parametrize(("version", "file"), each_release("environments_in_mid_episode"))
def test_a_pickled_environment_plays_on(version, file, unpack):
    unpack(version)
    expected = RELEASES[version]["environments_in_mid_episode"][file]
    env, actions = unpickled(file)
    steps = [env.step(action) for action in actions]
    notion, value = expected["regret"]
    assert_allclose([step[1] for step in steps], expected["rewards"], 1e-14)
    assert_allclose(steps[-1][0], expected["features"], 1e-6)
    assert_allclose(steps[-1][4]["regret"][notion], value, 1e-12)
    assert env.reset()[0].shape == steps[-1][0].shape


@pytest.mark.parametrize(("folder", "file"), [("comparison", "results"), ("sweep", "swept")])
def test_results_of_0_1_open_whole(folder, file, unpack):
    unpack("0.1")
    expected = V1["stored_results"][folder]
    for results in (load(folder), unpickled(f"{file}.pkl")):
        assert results.final[list(expected)].to_dict("list") == expected
        assert len(results.curves) > len(results.final) < len(results.plays)
        assert "random" in str(results)
    assert report(results, "figures")[0].exists()


def test_folders_of_0_1_resume(unpack):
    unpack("0.1")
    before = run_files()
    plan = {"envs": ["SubscriptionStep-v0"], "agents": ["paper", "random"], "seeds": 2}
    sweep(plan | {"grid": {"horizon": [20, 40], "n_arms": [2, 3]}}, out="sweep")
    compare("LoyaltyDecreasing-v0", ["ucb", "raw-ucb"], 3, {"horizon": 50}, out="comparison")
    assert run_files() == before
    compare("LoyaltyDecreasing-v0", ["ucb"], 4, {"horizon": 50}, out="comparison")
    (added,) = run_files() - before
    assert len(added.read_text().splitlines()) == 1
    seeds = load("comparison").final.groupby("agent")["seed"].count()
    assert seeds.to_dict() == {"ucb": 4, "raw-ucb": 3, "random": 3, "Stay": 3}


def test_other_pickles_of_0_1_open(unpack):
    unpack("0.1")
    problem, plan, bracket = unpickled("values.pkl")
    assert (
        regret.total_reward(problem, np.linspace(0, 1, 18).reshape(6, 3), plan.arms) == plan.value
    )
    assert isinstance(bracket, regret.Bracket)
    failure = unpickled("failure.pkl")
    assert "'none' failed on seed 0" in str(failure)
    assert set(failure.results.final["agent"]) == {"random"}


def test_a_saved_model_plays_as_it_did(unpack):
    unpack("0.1")
    entry = "sb3:path=model.zip,normalizer=statistics.pkl"
    final = compare("SubscriptionDecreasing-v0", [entry], 3, {"horizon": 20}).final
    assert_allclose(final["regret"], V1["saved_model"])


@pytest.mark.parametrize(("version", "folder"), LATER_FOLDERS)
def test_results_open_whole(version, folder, unpack):
    unpack(version)
    expected = RELEASES[version]["stored_results"][folder]
    for results in (load(folder), unpickled(f"{folder}.pkl")):
        assert_equal(results.final[list(expected)].to_dict("list"), expected)
        assert len(results.curves) > len(results.final) < len(results.plays)
        assert expected["agent"][0].partition(":")[0] in str(results)


@pytest.mark.parametrize(("version", "folder"), LATER_FOLDERS)
def test_folders_resume_without_playing_again(version, folder, unpack):
    mine, writer = unpack(version), WRITERS[version]
    before, trainings = run_files(), set(Path().rglob("*.npz"))
    if folder == "sweep":
        results = sweep(writer.SWEEP, out=folder)
    else:
        env, line_up, seeds, keywords, options = writer.comparisons(mine)[folder]
        results = compare(env, line_up, seeds, keywords, out=folder, **options)
    assert (run_files(), set(Path().rglob("*.npz"))) == (before, trainings)
    expected = RELEASES[version]["stored_results"][folder]
    assert_equal(results.final[list(expected)].to_dict("list"), expected)


@pytest.mark.parametrize(
    ("version", "folder"),
    [("0.2", folder) for folder in ("random_instances", "notions", "trained")]
    + [("0.3", folder) for folder in ("reward", "choosers", "trained")],
)
def test_runs_replay(version, folder, unpack):
    unpack(version)
    expected = RELEASES[version]["stored_results"][folder]
    rounds = load(folder).replay(expected["agent"][0], expected["seed"][0])
    earned = rounds["base_reward"].sum() + rounds["fidelity_reward"].sum()
    assert_allclose(earned, expected["reward"][0])


@pytest.mark.slow
def test_a_benchmark_of_0_2_opens_and_resumes(unpack):
    unpack("0.2")
    before = run_files()
    resumed = bench(["blind-ucb"], quick=True, out="bench", baselines=(), progress=False)
    assert run_files() == before
    assert str(resumed) == str(unpickled("bench.pkl"))
    assert NUMBER.findall(str(resumed)) == NUMBER.findall(V2["benchmark"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("version", "means", "env_id"),
    [("0.2", [0.3, 0.4], "SubscriptionStep-v0"), ("0.3", [0.3, 0.4, 0.5], "Delay-v0")],
)
def test_other_pickles_open(version, means, env_id, unpack):
    unpack(version)
    values, expected = unpickled("values.pkl"), RELEASES[version]["other_pickles"]
    assert regret.best_sequence(values["problems"][0], means).value == values["plan"].value
    for problem, history, planner in zip(
        values["problems"], values["histories"], values["planners"], strict=True
    ):
        means, arms = np.linspace(0.3, 0.4, problem.n_arms), np.zeros(problem.horizon, np.int64)
        planner.plan_ahead(history, means, arms)
        best = regret.best_sequence(problem, means).value
        assert_allclose(regret.total_reward(problem, means, arms), best)
    assert_allclose(values["draw"](np.random.default_rng(0))["means"], expected["drawn_means"])
    env = gymnasium.make(env_id, horizon=20)
    assert play(env, values["policy"], env.reset(seed=0)[0], 20)[1] == expected["policy"]
    if "own_agent" in values:
        assert play(*values["own_agent"], 12)[1] == expected["own_agent"]
