"""Results on disk. docs/experiments.md gives the format."""

import json
import os
import uuid
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from agents.experiments.analysis.results import Results, SweepResults
from agents.experiments.running.experiment import Runs
from agents.experiments.storing.header import Header, difference, series_difference

FORMAT = 1
_EXPERIMENT, _SWEEP = "experiment.json", "sweep.json"


def load(folder: str | os.PathLike[str]) -> Any:
    """Read a folder back: `Results` if `compare` wrote it, `SweepResults` if `sweep` did."""
    folder = Path(folder)
    if index := _read_index(folder / _SWEEP):
        cells = [(cell["series"], folder / cell["folder"]) for cell in index["cells"]]
        return SweepResults((name, load(at)) for name, at in cells if (at / _EXPERIMENT).exists())
    if header := _read_index(folder / _EXPERIMENT):
        return Results(header, Store(folder).read())
    raise ValueError(f"{folder} holds no results: it has no {_EXPERIMENT} or {_SWEEP}")


class Store:
    """One experiment's folder. Files of runs are never changed, so writers can't collide."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._parts = folder, folder / "runs"

    def check(self, header: Header) -> tuple[Header | None, list[Runs]]:
        """What the folder holds. Raises ValueError if `header`'s runs can't be added to that."""
        _refuse_other_kind(self._folder, _SWEEP)
        runs = self.read()
        stored = _read_index(self._folder / _EXPERIMENT)
        if stored is None:
            if runs:
                raise ValueError(f"{self._folder} holds runs but no {_EXPERIMENT}; use another")
            return None, runs
        differences = [difference(stored["settings"], header["settings"])]
        for name in {each.agent for each in runs} & header["agents"].keys():
            if changed := difference(stored["agents"][name], header["agents"][name]):
                differences.append(f"the agent {name!r} has changed ({changed})")
        if any(differences):
            raise _different(self._folder, "; ".join(filter(None, differences)))
        return stored, runs

    def join(self, header: Header) -> list[Runs]:
        """Add `header`'s agents, seeds and versions to the folder's. Returns its runs."""
        with _locked(self._folder):
            stored, runs = self.check(header)
            if stored:
                known = stored["versions"]
                header = stored | {
                    "agents": stored["agents"] | header["agents"],
                    "seeds": sorted({*stored["seeds"], *header["seeds"]}),
                    "versions": known + [each for each in header["versions"] if each not in known],
                }
            _write_index(self._folder / _EXPERIMENT, header)
        self._parts.mkdir(exist_ok=True)
        return runs

    def save(self, runs: list[Runs]) -> None:
        if runs:
            lines = (json.dumps(row) + "\n" for each in runs for row in _rows(each))
            write_atomically(self._parts / f"{uuid.uuid4().hex}.jsonl", "".join(lines).encode())

    def read(self) -> list[Runs]:
        _read_index(self._folder / _EXPERIMENT)  # refuses a newer format
        return [runs for path in sorted(self._parts.glob("*.jsonl")) for runs in _read_part(path)]


def check_sweep(folder: Path, planned: dict[str, tuple[str, Header]]) -> None:
    """Refuse cells, given by subfolder as (series, header), that can't join those in `folder`."""
    for name, (_, header) in planned.items():
        Store(folder / name).check(header)
    # A stored horizon that the plan leaves out would still share a series, and so a slope.
    for cell in _stored_cells(folder):
        stored = _read_index(folder / cell["folder"] / _EXPERIMENT)
        siblings = [header for series, header in planned.values() if series == cell["series"]]
        if stored and siblings and cell["folder"] not in planned:
            differences = [series_difference(stored, header) for header in siblings]
            if all(differences):
                raise _different(folder / cell["folder"], differences[0])


def index_sweep(folder: Path, cells: Iterable[dict[str, str]]) -> None:
    """Record which subfolders belong to a sweep, beside any that did already."""
    _refuse_other_kind(folder, _EXPERIMENT)
    with _locked(folder):
        known = _stored_cells(folder)
        _write_index(folder / _SWEEP, {"cells": known + [c for c in cells if c not in known]})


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


def _stored_cells(folder: Path) -> list[dict[str, str]]:
    index = _read_index(folder / _SWEEP)
    return index["cells"] if index else []


def _different(folder: Path, difference: str) -> ValueError:
    return ValueError(f"{folder} holds different settings: {difference}. Use another folder")


def _rows(runs: Runs) -> Iterator[dict[str, Any]]:
    columns = runs.seeds, runs.rewards, runs.curves, runs.plays
    for seed, reward, curve, plays in zip(*(column.tolist() for column in columns), strict=True):
        scores = {"reward": reward, "regret": curve[-1], "curve": curve, "plays": plays}
        yield {"agent": runs.agent, "seed": seed} | scores


def _read_part(path: Path) -> list[Runs]:
    rows = defaultdict(list)
    try:
        for row in map(json.loads, path.read_bytes().splitlines()):
            rows[row["agent"]].append([row[key] for key in ("seed", "reward", "curve", "plays")])
        return [Runs(agent, *map(np.array, zip(*own, strict=True))) for agent, own in rows.items()]
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(
            f"{path} is damaged ({error}); delete it to have its runs redone"
        ) from None


def _read_index(path: Path) -> dict[str, Any] | None:
    try:
        index = json.loads(path.read_bytes())
        is_newer = index["format"] > FORMAT
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (ValueError, KeyError, TypeError):
        raise ValueError(f"{path} is damaged, or is not ours; use another folder") from None
    if is_newer:
        raise ValueError(
            f"{path} is in format {index['format']}, and this version reads up to {FORMAT}; "
            "upgrade fidelity-gym"
        )
    return index


def _write_index(path: Path, index: dict[str, Any]) -> None:
    entries = (
        f" {json.dumps(k)}: {json.dumps(v)}" for k, v in ({"format": FORMAT} | index).items()
    )
    write_atomically(path, ("{\n" + ",\n".join(entries) + "\n}\n").encode())


def _refuse_other_kind(folder: Path, marker: str) -> None:
    if (folder / marker).exists():
        raise ValueError(f"{folder} already holds {marker}, from another command; use another")


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    if folder.is_file():
        raise ValueError(f"out={str(folder)!r} is a file; name a folder")
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / ".lock"):
        yield
