"""Results on disk: resuming, refusing, and surviving what can go wrong."""

import errno
import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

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


def test_a_newer_format_or_a_damaged_file_gets_a_clear_message(tmp_path):
    compare(ENV, ["ucb"], 1, SHORT, out=tmp_path)
    next(tmp_path.glob("runs/*")).write_text('{"agent": "uc')
    with pytest.raises(ValueError, match=r"is damaged.*delete it"):
        load(tmp_path)
    (tmp_path / "experiment.json").write_text('{"format": 2}')
    for use in (lambda: load(tmp_path), lambda: compare(ENV, out=tmp_path)):
        with pytest.raises(ValueError, match=r"format 2.*upgrade"):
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
