"""Results on disk: resuming, refusing, and surviving what can go wrong."""

import errno
import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from agents.experiments import AgentFailure, compare, load
from tests.agents.experiments.players import Sticky, assert_same_results, fails_on_seed_2

ENV, SHORT = "LoyaltyCoupon-v0", {"horizon": 30}


def stored_rows(folder):
    parts = (pd.read_json(path, lines=True, precise_float=True) for path in folder.glob("runs/*"))
    return pd.concat(parts).sort_values(["agent", "seed"], ignore_index=True)


def shifted(env, seed, shift):
    return Sticky(env, seed + shift)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*.json*")}


def test_pandas_opens_the_results_without_us(tmp_path):
    results = compare(ENV, ["random", "ucb"], 5, SHORT, out=tmp_path)
    assert_same_results(load(tmp_path), results)
    pd.testing.assert_frame_equal(
        stored_rows(tmp_path)[list(results.final)], results.final, check_dtype=False
    )
    header = json.loads((tmp_path / "experiment.json").read_text())
    assert (header["seeds"], header["settings"]["horizon"]) == ([0, 1, 2, 3, 4], 30)
    assert header["versions"][0]["numpy"] == np.__version__


def test_format_1_opens(tmp_path):
    """Written out by hand, since users' folders in this format must open for good."""
    settings = {"env": ENV, "horizon": 2, "n_arms": 2, "arm_names": ["a", "b"], "notion": "pseudo"}
    header = {
        "format": 1,
        "settings": settings,
        "agents": {"ucb": {"given": "ucb", "note": "", "knows_more": False, "fingerprint": ""}},
        "seeds": [3],
        "curve_rounds": [1, 2],
        "play_rounds": [1, 2],
    }
    row = '{"agent":"ucb","seed":3,"reward":1.5,"regret":0.25,"curve":[0.0,0.25],"plays":[1,0]}'
    (tmp_path / "cell" / "runs").mkdir(parents=True)
    (tmp_path / "cell" / "runs" / "a.jsonl").write_text(row + "\n")
    (tmp_path / "cell" / "experiment.json").write_text(json.dumps(header))
    (tmp_path / "sweep.json").write_text('{"format":1,"cells":[{"series":"s","folder":"cell"}]}')
    results = load(tmp_path)["s", 2]
    assert results.final.to_numpy().tolist() == [["ucb", 3, 1.5, 0.25]]
    assert (results.curves["regret"].tolist(), results.plays["arm"].tolist()) == ([0, 0.25], [1, 0])


def test_more_seeds_or_another_agent_add_only_those(tmp_path):
    compare(ENV, ["ucb"], 3, SHORT, out=tmp_path)
    grown = compare(ENV, ["ucb", Sticky], 5, SHORT, out=tmp_path)
    assert len(stored_rows(tmp_path)) == 10
    assert_same_results(grown, compare(ENV, ["ucb", Sticky], 5, SHORT))
    assert len(compare(ENV, ["ucb"], 2, SHORT, out=tmp_path).final) == 2
    assert_same_results(load(tmp_path), grown)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"env_kwargs": {"horizon": 31}}, "horizon is 30 there and 31 here"),
        ({"env_kwargs": SHORT | {"noise": "beta"}}, "noise"),
        ({"env_kwargs": SHORT | {"means": [0.1, 0.2, 0.3]}}, "means"),
        ({"env_kwargs": {"fidelity": np.zeros((3, 30))}}, "fidelity"),
        ({"env_id": "SubscriptionCoupon-v0"}, "env is"),
    ],
)
def test_different_settings_are_refused_by_name(change, named, tmp_path):
    line_up = {"mine": Sticky, "theirs": "ucb"}
    arguments = {"env_id": ENV, "agents": line_up, "seeds": 2, "env_kwargs": SHORT, "out": tmp_path}
    compare(**arguments)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=f"holds different settings.*{named}"):
        compare(**arguments | change)
    assert contents(tmp_path) == before


def as_release_0_2(folder, **settings):
    """Take out what 0.2 didn't write, and overwrite some settings."""
    header = json.loads((folder / "experiment.json").read_text())
    del header["sketches"]
    header["settings"].pop("base_rewards_code", None)
    header["settings"] |= settings
    (folder / "experiment.json").write_text(json.dumps(header))


RAMP = np.linspace(0, 1, 600).reshape(3, 200)


@pytest.mark.parametrize("is_old", [False, True])
@pytest.mark.parametrize(
    ("keyword", "array"),
    [("fidelity", RAMP), ("base_rewards", RAMP.T), ("means", np.array([0.1, 0.2, 0.3]))],
)
def test_settings_that_agree_to_rounding_are_the_same(keyword, array, is_old, tmp_path):
    def run(values):
        return compare("Loyalty-v0", ["random"], 2, {keyword: values}, out=tmp_path)

    first = run(array)
    if is_old:
        as_release_0_2(tmp_path)
    edited = array.copy()
    edited.flat[array.size // 2] += 1e-8
    with pytest.raises(ValueError, match=f"different settings: {keyword}"):
        run(edited)
    assert_same_results(run(np.nextafter(array, 0.5)), first)
    assert len(stored_rows(tmp_path)) == 2


def test_instances_that_agree_to_rounding_are_the_same(tmp_path, monkeypatch):
    def draw(rng):
        return {"fidelity": rng.random((3, 30)) * float(os.environ["SCALE"])}

    for scale in ("1", "0.9999999999999998"):
        monkeypatch.setenv("SCALE", scale)
        compare("Loyalty-v0", ["random"], 2, instances=draw, out=tmp_path)
    assert len(stored_rows(tmp_path)) == 2
    monkeypatch.setenv("SCALE", "0.999")
    with pytest.raises(ValueError, match="different settings: instances"):
        compare("Loyalty-v0", ["random"], 2, instances=draw, out=tmp_path)


@pytest.mark.parametrize(
    ("instances", "digest"),
    [(None, {"fidelity": "sha256:0"}), ("random", {"instances": "random 0"})],
)
def test_a_released_folder_from_another_cpu_resumes(instances, digest, tmp_path):
    def run(**keywords):
        compare(ENV, ["random"], 2, SHORT | keywords, instances=instances, out=tmp_path)

    run()
    as_release_0_2(tmp_path, **digest)
    with pytest.raises(ValueError, match="different settings"):
        run(fidelity="coupon:period=7")
    run()
    run()
    assert len(stored_rows(tmp_path)) == 2


TABLES = """
def table(horizon, n_arms, rng):
    rewards = rng.random((horizon, n_arms))
    return rewards if rewards[0, 0] == FIRST else rewards * SCALE
"""


@pytest.mark.parametrize("is_old", [False, True])
def test_an_edited_function_counts_even_if_seed_0_keeps_its_table(is_old, project):
    def run(text, out="out"):
        keywords = SHORT | {"base_rewards": project(mine=TABLES + text).table}
        return compare("Loyalty-v0", ["random"], 3, keywords, out=out)

    first = run("FIRST, SCALE = 0, 1", None).problem(0)[1][0, 0]
    run(f"FIRST, SCALE = {first}, 1")
    run(f"# a remark\nFIRST, SCALE = {first}, 1")
    assert len(stored_rows(Path("out"))) == 3
    edited = f"FIRST, SCALE = {first}, 0.5"
    if is_old:  # it has no fingerprint of the function, so only a replay can tell
        as_release_0_2(Path("out"))
        assert_same_results(run(edited), run(edited, None))
    else:
        with pytest.raises(ValueError, match="the code behind base_rewards has changed"):
            run(edited)


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    assert_same_results(compare(ENV, ["random"], 1, SHORT, out="~/runs"), load("~/runs"))
    assert (tmp_path / "home" / "runs" / "experiment.json").exists()
    assert not Path("~").exists()


def test_agents_with_different_seeds_stored_each_play_only_their_own(tmp_path):
    compare(ENV, ["ucb"], [0, 3], SHORT, out=tmp_path)
    compare(ENV, ["random"], [1, 3], SHORT, out=tmp_path)
    arguments = ENV, ["ucb", "random", "oracle"], 5, SHORT
    assert_same_results(compare(*arguments, out=tmp_path), compare(*arguments))
    assert len(stored_rows(tmp_path)) == 15


def test_a_newer_format_or_a_damaged_file_gets_a_clear_message(tmp_path):
    compare(ENV, ["ucb"], 1, SHORT, out=tmp_path)
    next(tmp_path.glob("runs/*")).write_text('{"agent": "uc')
    with pytest.raises(ValueError, match=r"is damaged.*delete it"):
        load(tmp_path)
    (tmp_path / "experiment.json").write_text('{"format": 3}')
    for use in (lambda: load(tmp_path), lambda: compare(ENV, out=tmp_path)):
        with pytest.raises(ValueError, match=r"format 3.*upgrade"):
            use()


def test_after_a_full_disk_only_what_is_missing_runs(tmp_path, monkeypatch):
    room = iter(range(3))

    def fsync(descriptor):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as full:
        full.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match=r"No space left.*run the same command again"):
            compare(ENV, ["ucb"], 100, SHORT, out=tmp_path)
    assert 0 < len(load(tmp_path).final) < 100
    resumed = compare(ENV, ["ucb"], 100, SHORT, out=tmp_path)
    assert_same_results(resumed, compare(ENV, ["ucb"], 100, SHORT))
    assert len(stored_rows(tmp_path)) == 100


@pytest.mark.slow
@pytest.mark.parametrize(("stop", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_after_a_signal_only_what_is_missing_runs(stop, status, tmp_path):
    code = (
        "import signal, sys; from agents.experiments.cli import main;"
        "signal.signal(signal.SIGINT, signal.default_int_handler); sys.exit(main())"
    )
    flags = f"compare {ENV} --agents ucb --horizon 100000 --seeds 100000 --workers 2".split()
    command = [sys.executable, "-c", code, *flags, "--out", tmp_path]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        while len(list(tmp_path.glob("runs/*.jsonl"))) < 3 and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(stop)
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode == status
    seeds = int(load(tmp_path).final["seed"].max()) + 10
    arguments = ENV, ["ucb"], seeds, {"horizon": 100_000}
    assert_same_results(compare(*arguments, out=tmp_path), compare(*arguments))
    assert sum(len(p.read_text().splitlines()) for p in tmp_path.glob("runs/*.jsonl")) == seeds


def test_two_runs_into_one_folder(tmp_path):
    line_ups = ["random", "ucb"], ["ucb", "exp3"]
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda agents: compare(ENV, agents, 300, SHORT, out=tmp_path), line_ups))
    stored = load(tmp_path)
    order = stored.final["agent"].unique().tolist()
    assert sorted(order) == ["exp3", "random", "ucb"]
    assert_same_results(stored, compare(ENV, order, 300, SHORT))


def test_other_runs_are_stored_when_an_agent_fails(tmp_path):
    with pytest.raises(AgentFailure):
        compare(ENV, ["ucb", fails_on_seed_2], 3, SHORT, out=tmp_path)
    assert load(tmp_path).final["seed"].tolist() == [0, 1, 2, 0, 1]


def test_what_is_harmless_in_a_folder_is_skipped(tmp_path):
    results = compare(ENV, ["ucb"], 2, SHORT, out=tmp_path)
    part = next(tmp_path.glob("runs/*"))
    part.write_bytes(b"\n" + part.read_bytes() + b" \r\n\n")
    part.with_name(f"._{part.name}").write_bytes(b"\x00\x05\x16\x07Mac OS X")
    assert_same_results(load(tmp_path), results)
    assert_same_results(compare(ENV, ["ucb"], 2, SHORT, out=tmp_path), results)


@pytest.mark.parametrize(
    ("file", "old", "new", "named"),
    [
        ("experiment.json", '"seeds"', '"sedes"', "has no seeds"),
        ("experiment.json", '"seeds": [0]', '"seeds": 1', "seeds holds the wrong kind"),
        ("experiment.json", '"note": "", ', "", "ucb has no note"),
        ("experiment.json", '"horizon": 30, ', '"horizon": 40, ', "doesn't end at the horizon"),
        ("experiment.json", '"format": 1', '"format": "1"', "format holds the wrong kind"),
        ("experiment.json", "{", "[", "is damaged"),
        ("runs/*", '"curve": [', '"curve": [0, ', "curve doesn't fit"),
        ("runs/*", '"reward": ', '"reward": null, "was": ', "reward doesn't fit"),
        ("runs/*", '"plays"', '"plys"', "has no 'plays'"),
    ],
)
def test_a_hand_edited_file_is_named(file, old, new, named, tmp_path):
    compare(ENV, ["ucb"], 1, SHORT, out=tmp_path)
    (path,) = tmp_path.glob(file)
    path.write_text(path.read_text().replace(old, new))
    for use in (lambda: load(tmp_path), lambda: compare(ENV, ["ucb"], 2, SHORT, out=tmp_path)):
        with pytest.raises(ValueError, match=named) as caught:
            use()
        assert path.name in str(caught.value)
