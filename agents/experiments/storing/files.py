"""Reading and writing the files of a folder. docs/storage.md gives the format."""

import io
import json
import os
import time
import uuid
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from filelock import FileLock

from agents.experiments.header import Header, from_json, to_json
from agents.experiments.records import Runs, Score, join_by_agent, smallest_integers
from fidelity_gym._core import short_repr

FORMAT = 2
"""The newest that we can read. Only a folder of the notion "reward" needs more than format 1."""
EXPERIMENT, SWEEP, ARRAYS = "experiment.json", "sweep.json", "arrays.npz"

_CURVE_KEYS = {"regret": "curve", "reward": "reward_curve"}
_RETRY_SECONDS = 0.01, 0.03, 0.1, 0.3, 1, 2

Index = TypeVar("Index")


@dataclass(frozen=True)
class StoredCell:
    """A cell in `sweep.json`. `point` has its label for each key of the grid."""

    series: str
    folder: str
    point: dict | None = None

    def __post_init__(self) -> None:
        if Path(self.folder).name != self.folder or self.folder == "..":
            raise ValueError("a cell's folder is not a subfolder")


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


def refuse_other_kind(folder: Path, *indexes: str) -> None:
    """A folder is for one of `compare`, `sweep` and `bench`. `indexes` are the others' files."""
    if folder.is_file():
        raise ValueError(f"out={str(folder)!r} is a file; name a folder")
    for index in indexes:
        if (folder / index).exists():
            raise ValueError(
                f"{folder} already holds {index}, from another command; use another folder"
            )


def read_arrays(folder: Path | None) -> dict[str, Any]:
    """The keywords that the header only names. See `keyword_arrays`."""
    if folder is None or not (folder / ARRAYS).exists():
        return {}
    try:
        with np.load(folder / ARRAYS, allow_pickle=False) as stored:
            arrays = dict(stored)
        return {k: json.loads(a.item()) if a.dtype.kind == "U" else a for k, a in arrays.items()}
    except (ValueError, EOFError, zipfile.BadZipFile):
        raise ValueError(f"{folder / ARRAYS} is damaged; delete it, and run again") from None


def write_arrays(folder: Path, arrays: Mapping[str, Any]) -> None:
    """Write them, unless there are none or an earlier command has."""
    if arrays and not (folder / ARRAYS).exists():
        content = io.BytesIO()
        np.savez(content, allow_pickle=False, **arrays)
        write_atomically(folder / ARRAYS, content.getvalue())


def read_header(folder: Path) -> Header | None:
    """What `experiment.json` holds, or None if it isn't there."""
    return _read_index(folder / EXPERIMENT, Header.read)


def write_header(folder: Path, header: Header) -> None:
    """Write it in the oldest format that gives it the right meaning."""
    _write_index(folder / EXPERIMENT, 1 if header.scores[0].is_regret else 2, to_json(header))


def read_cells(folder: Path) -> list[StoredCell]:
    """Those in `sweep.json`, if it is there."""
    cells = _read_index(
        folder / SWEEP, lambda index: from_json(list[StoredCell], index.get("cells"), "cells")
    )
    return cells or []


def write_cells(folder: Path, cells: list[StoredCell]) -> None:
    _write_index(folder / SWEEP, 1, {"cells": cells})


def _read_index(path: Path, read: Callable[[dict[str, Any]], Index]) -> Index | None:
    try:
        index = from_json(dict, json.loads(path.read_bytes()))
        if from_json(int, index.get("format"), "format") <= FORMAT:
            return read(index)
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


def _write_index(path: Path, format: int, index: dict[str, Any]) -> None:
    """Write JSON with a key to a line."""
    items = ({"format": format} | index).items()
    lines = [f' "{key}": {json.dumps(value, default=to_json)}' for key, value in items]
    write_atomically(path, ("{\n" + ",\n".join(lines) + "\n}\n").encode())


def run_files(folder: Path) -> list[Path]:
    """The files of runs. Hidden files, such as the `._*` of macOS, are not ours."""
    return sorted(path for path in folder.glob("runs/[!.]*.jsonl") if path.is_file())


def read_runs(folder: Path, header: Header) -> list[Runs]:
    """All that a folder holds, under the keys of their agents' versions."""
    return join_by_agent([runs for path in run_files(folder) for runs in _read_file(path, header)])


def _read_file(path: Path, header: Header) -> list[Runs]:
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

    (score, *others), n_points = header.scores, len(header.curve_rounds)
    instances = [dict(row["instance"]) for row in rows] if "instances" in header.settings else None
    return Runs(
        agent,
        seeds=column("seed", np.int64),
        rewards=column("reward", float),
        curves=column(_CURVE_KEYS[score.column], float, n_points),
        plays=smallest_integers(column("plays", np.int64, len(header.play_rounds))),
        other_regrets=column("other_regrets", float, len(others)) if others else None,
        instances=None if instances is None else np.array(instances),
        bonuses=optional("bonus"),
        reward_curves=optional("reward_curve", n_points) if score.is_regret else None,
    )


def write_runs(folder: Path, runs: list[Runs], score: Score) -> None:
    """Write a new file, with a line of JSON for each run."""
    lines = (json.dumps(row) + "\n" for each in runs for row in _rows(each, score))
    write_atomically(folder / "runs" / f"{uuid.uuid4().hex}.jsonl", "".join(lines).encode())


def _rows(runs: Runs, score: Score) -> Iterator[dict[str, Any]]:
    columns = {
        "seed": runs.seeds,
        "reward": runs.rewards,
        "bonus": runs.bonuses,
        "regret": runs.curves[:, -1] if score.is_regret else None,
        "reward_curve": runs.reward_curves,
        _CURVE_KEYS[score.column]: runs.curves,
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
        _replace(temporary, path)
    except OSError as error:
        advice = "finished runs are safe; mend this and run the same command again"
        raise OSError(error.errno, f"can't write {path}: {error.strerror}; {advice}") from error
    finally:
        temporary.unlink(missing_ok=True)


def _replace(source: Path, target: Path) -> None:
    """Windows refuses while a reader, or a virus scanner, has the target open. So try again."""
    for seconds in _RETRY_SECONDS:
        with suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(seconds)
    return os.replace(source, target)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder, and keep other commands from changing its index meanwhile."""
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / ".lock"):
        yield
