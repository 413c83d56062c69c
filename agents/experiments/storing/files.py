"""Reading and writing the files of a folder. docs/experiments.md gives the format."""

import io
import json
import os
import uuid
import zipfile
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from agents.experiments.records import REWARD, Header, Runs, smallest_integers
from fidelity_gym._core import Floats, short_repr

FORMAT = 2
"""The newest that we can read. Only a folder of the notion "reward" needs more than format 1."""
EXPERIMENT, SWEEP, ARRAYS = "experiment.json", "sweep.json", "arrays.npz"

# What each index must hold. [x] is a list of x, and {str: x} is a dict of x under any keys.
# A key that ends in "?" may be absent.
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
        "agents": {
            str: {
                "given": str,
                "note": str,
                "knows_more": bool,
                "fingerprint": str,
                "repeats?": bool,
            }
        },
        "seeds": [int],
        "curve_rounds": [int],
        "play_rounds": [int],
        "env_kwargs?": dict,
        "sketches?": [dict],
        "changes_rewards?": bool,
        "current?": {str: str | None},
        "notions?": [str],
        "versions?": [dict],
    },
    SWEEP: {"cells": [{"series": str, "folder": str, "point?": dict}]},
}


def folder_path(given: Any) -> Path:
    """A path that a user gave, with "~" for their home folder, as a shell would read it."""
    if not isinstance(given, str | os.PathLike):
        raise ValueError(f"a folder must be given as text or as a Path; got {short_repr(given)}")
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


def write_arrays(folder: Path, arrays: Mapping[str, Any]) -> None:
    """Write them, unless there are none or an earlier command has."""
    if arrays and not (folder / ARRAYS).exists():
        content = io.BytesIO()
        np.savez(content, allow_pickle=False, **arrays)
        write_atomically(folder / ARRAYS, content.getvalue())


def read_index(path: Path) -> dict[str, Any] | None:
    """`experiment.json` or `sweep.json`, or None if it isn't there."""
    try:
        index = json.loads(path.read_bytes())
        _check_layout("the file", index, {"format": int})
        if index["format"] <= FORMAT:
            _check_layout("the file", index, _LAYOUTS[path.name])
            _check_consistency(index, path.name)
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


def _check_layout(name: str, value: Any, layout: Any) -> None:
    kind: Any = type(layout) if isinstance(layout, list | dict) else layout
    if not isinstance(value, kind):
        raise ValueError(f"{name} holds the wrong kind of value")
    if layout == [int] and set(map(type, value)) == {int}:
        return  # a quick way through millions of seeds
    if isinstance(layout, list):
        for item in value:
            _check_layout(name, item, layout[0])
    elif isinstance(layout, dict) and str in layout:
        for key, item in value.items():
            _check_layout(key, item, layout[str])
    elif isinstance(layout, dict):
        for marked_key, part in layout.items():
            key = marked_key.removesuffix("?")
            if key in value:
                _check_layout(key, value[key], part)
            elif key == marked_key:
                raise ValueError(f"{name} has no {key}")


def _check_consistency(index: dict[str, Any], kind: str) -> None:
    if kind == EXPERIMENT:
        if index["curve_rounds"][-1:] != [index["settings"]["horizon"]]:
            raise ValueError("curve_rounds doesn't end at the horizon")
    elif any(Path(c["folder"]).name != c["folder"] or c["folder"] == ".." for c in index["cells"]):
        raise ValueError("a cell's folder is not a subfolder")


def write_index(path: Path, index: dict[str, Any]) -> None:
    """Write an index, a key to a line, in the oldest format that gives it the right meaning."""
    number = 2 if index.get("settings", {}).get("notion") == REWARD else 1
    lines = [f" {json.dumps(k)}: {json.dumps(v)}" for k, v in ({"format": number} | index).items()]
    write_atomically(path, ("{\n" + ",\n".join(lines) + "\n}\n").encode())


def run_files(folder: Path) -> list[Path]:
    """The files of runs. Hidden files, such as the `._*` of macOS, are not ours."""
    return sorted(path for path in folder.glob("runs/[!.]*.jsonl") if path.is_file())


def read_runs(path: Path, header: Header) -> list[Runs]:
    """The runs in one file, under the keys of their agents' versions."""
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

    def optional(key: str, *shape: int) -> Any:
        return column(key, float, *shape) if all(key in row for row in rows) else None

    settings, n_points = header["settings"], len(header["curve_rounds"])
    is_of_reward, others = settings["notion"] == REWARD, settings.get("other_notions")
    instances = [dict(row["instance"]) for row in rows] if "instances" in settings else None
    return Runs(
        agent,
        seeds=column("seed", np.int64),
        rewards=column("reward", float),
        curves=column("reward_curve" if is_of_reward else "curve", float, n_points),
        plays=smallest_integers(column("plays", np.int64, len(header["play_rounds"]))),
        other_regrets=column("other_regrets", float, len(others)) if others else None,
        instances=None if instances is None else np.array(instances),
        bonuses=optional("bonus"),
        reward_curves=None if is_of_reward else optional("reward_curve", n_points),
    )


def write_runs(folder: Path, runs: list[Runs], notion: str) -> None:
    """Write a new file, with a line of JSON for each run."""
    lines = (json.dumps(row) + "\n" for each in runs for row in _rows(each, notion == REWARD))
    write_atomically(folder / "runs" / f"{uuid.uuid4().hex}.jsonl", "".join(lines).encode())


def _rows(runs: Runs, is_of_reward: bool) -> Iterator[dict[str, Any]]:
    columns = {
        "seed": runs.seeds,
        "reward": runs.rewards,
        "bonus": runs.bonuses,
        "regret": None if is_of_reward else runs.curves[:, -1],
        "curve": None if is_of_reward else runs.curves,
        "reward_curve": runs.curves if is_of_reward else runs.reward_curves,
        "plays": runs.plays,
        "other_regrets": runs.other_regrets,
        "instance": runs.instances,
    }
    kept = {key: column.tolist() for key, column in columns.items() if column is not None}
    for values in zip(*kept.values(), strict=True):
        yield {"agent": runs.agent} | dict(zip(kept, values, strict=True))


def write_atomically(path: Path, content: bytes) -> None:
    """Write a file so that, after any crash, it is either whole or as it was."""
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
    """Make the folder, and keep other commands from changing its index meanwhile."""
    if folder.is_file():
        raise ValueError(f"out={str(folder)!r} is a file; name a folder")
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / ".lock"):
        yield
