"""Reading and writing the files of a folder. docs/experiments.md gives the format."""

import json
import os
import uuid
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from agents.experiments.records import Header, Runs
from fidelity_gym._core import Floats, brief

FORMAT = 1
EXPERIMENT, SWEEP, ARRAYS = "experiment.json", "sweep.json", "arrays.npz"

# A list stands for a list of such, and the key `str` for all keys. "?" marks an optional key.
_LAYOUTS: dict[str, dict[Any, Any]] = {
    EXPERIMENT: {
        "settings": {
            "env": str,
            "horizon": int,
            "n_arms": int | str,
            "arm_names": [str],
            "notion": str,
            "other_notions?": [str],
            "instances?": str,
        },
        "agents": {str: {"given": str, "note": str, "knows_more": bool, "fingerprint": str}},
        "seeds": [int],
        "curve_rounds": [int],
        "play_rounds": [int],
        "env_kwargs?": dict,
        "current?": {str: str | None},
        "notions?": [str],
        "versions?": [dict],
    },
    SWEEP: {"cells": [{"series": str, "folder": str, "point?": dict}]},
}


def folder_path(given: Any) -> Path:
    """A path that a user gave, with "~" for their home folder, as a shell would read it."""
    if not isinstance(given, str | os.PathLike):
        raise ValueError(f"a folder must be given as text or as a Path; got {brief(given)}")
    try:
        return Path(given).expanduser()
    except RuntimeError:
        raise ValueError(
            f"{given} starts with an unknown home folder; give the full path"
        ) from None


def read_arrays(folder: Path | None) -> dict[str, Floats]:
    """The keywords that JSON can't hold, by name."""
    if folder is None or not (folder / ARRAYS).exists():
        return {}
    try:
        with np.load(folder / ARRAYS, allow_pickle=False) as stored:
            return dict(stored)
    except (ValueError, EOFError, zipfile.BadZipFile):
        raise ValueError(f"{folder / ARRAYS} is damaged; delete it, and run again") from None


def read_index(path: Path) -> dict[str, Any] | None:
    """`experiment.json` or `sweep.json`, or None if it isn't there."""
    try:
        index = json.loads(path.read_bytes())
        _check("the file", index, {"format": int})
        if index["format"] <= FORMAT:
            _check("the file", index, _LAYOUTS[path.name])
            _check_sense(index, path.name)
            return index
    except (FileNotFoundError, NotADirectoryError):
        return None
    except ValueError as error:
        raise ValueError(
            f"{path} is damaged, or is not ours ({error}); undo any edit, or use another folder"
        ) from None
    raise ValueError(
        f"{path} is in format {index['format']}, and this version reads up to {FORMAT}; "
        "upgrade fidelity-gym"
    )


def _check(name: str, value: Any, layout: Any) -> None:
    if not isinstance(value, type(layout) if isinstance(layout, list | dict) else layout):
        raise ValueError(f"{name} holds the wrong kind of value")
    if isinstance(layout, list):
        for item in value if set(map(type, value)) != {int} or layout != [int] else ():
            _check(name, item, layout[0])
    elif isinstance(layout, dict):
        expected = dict.fromkeys(value, layout[str]) if str in layout else layout
        for marked, part in expected.items():
            key = marked if str in layout else marked.removesuffix("?")
            if key in value:
                _check(key, value[key], part)
            elif key == marked:
                raise ValueError(f"{name} has no {key}")


def _check_sense(index: dict[str, Any], kind: str) -> None:
    if kind == EXPERIMENT:
        if index["curve_rounds"][-1:] != [index["settings"]["horizon"]]:
            raise ValueError("curve_rounds doesn't end at the horizon")
    elif any(Path(c["folder"]).name != c["folder"] or c["folder"] == ".." for c in index["cells"]):
        raise ValueError("a cell's folder is not a subfolder")


def write_index(path: Path, index: dict[str, Any]) -> None:
    entries = (
        f" {json.dumps(k)}: {json.dumps(v)}" for k, v in ({"format": FORMAT} | index).items()
    )
    write_atomically(path, ("{\n" + ",\n".join(entries) + "\n}\n").encode())


def run_files(folder: Path) -> list[Path]:
    """Hidden files are the system's, such as the `._*` of macOS."""
    return sorted(path for path in folder.glob("runs/[!.]*.jsonl") if path.is_file())


def read_runs(path: Path, header: Header) -> list[Runs]:
    rows = defaultdict(list)
    try:
        for row in map(json.loads, filter(bytes.strip, path.read_bytes().splitlines())):
            rows[row["agent"]].append(row)
        return [_runs(agent, own, header) for agent, own in rows.items()]
    except (ValueError, KeyError, TypeError, OverflowError) as error:
        reason = f"a run has no {error}" if isinstance(error, KeyError) else error
        raise ValueError(
            f"{path} is damaged ({reason}); delete it to have its runs redone"
        ) from None


def _runs(agent: str, rows: list[dict[str, Any]], header: Header) -> Runs:
    def column(key: str, kind: type, *shape: int) -> Any:
        values: Any = np.array([row[key] for row in rows], kind)
        if values.shape[1:] != shape or not np.isfinite(values).all():
            raise ValueError(f"a run's {key} doesn't fit {EXPERIMENT}")
        return values

    others = header["settings"].get("other_notions")
    return Runs(
        agent,
        column("seed", np.int64),
        column("reward", float),
        column("curve", float, len(header["curve_rounds"])),
        column("plays", np.int64, len(header["play_rounds"])),
        column("other_regrets", float, len(others)) if others else None,
        np.array([dict(r["instance"]) for r in rows])
        if "instances" in header["settings"]
        else None,
    )


def write_runs(folder: Path, runs: list[Runs]) -> None:
    lines = (json.dumps(row) + "\n" for each in runs for row in _rows(each))
    write_atomically(folder / "runs" / f"{uuid.uuid4().hex}.jsonl", "".join(lines).encode())


def _rows(runs: Runs) -> Iterator[dict[str, Any]]:
    columns = {
        "seed": runs.seeds,
        "reward": runs.rewards,
        "regret": runs.curves[:, -1],
        "curve": runs.curves,
        "plays": runs.plays,
        "other_regrets": runs.other_regrets,
        "instance": runs.instances,
    }
    kept = {key: column.tolist() for key, column in columns.items() if column is not None}
    for values in zip(*kept.values(), strict=True):
        yield dict(zip(("agent", *kept), (runs.agent, *values), strict=True))


def write_atomically(path: Path, content: bytes) -> None:
    """After any crash, the file is either whole or as it was."""
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with temporary.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        advice = "finished runs are safe; mend this and run the same command again"
        raise OSError(error.errno, f"can't write {path}: {error.strerror}; {advice}") from error
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    if folder.is_file():
        raise ValueError(f"out={str(folder)!r} is a file; name a folder")
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / ".lock"):
        yield
