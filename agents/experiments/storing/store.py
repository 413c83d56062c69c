"""Results on disk: opening them, and adding to them.

Each version of an agent stores its runs under a key of its own: the name for the first, and then
"name #2" and so on. So no reader can mix them. `current` has the key that a name last meant.
"""

import io
import itertools
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from agents.experiments.execution.replay import ARRAYS
from agents.experiments.records import Runs
from agents.experiments.setup.line_up import is_built_in
from agents.experiments.storing.files import (
    EXPERIMENT,
    SWEEP,
    locked,
    read_index,
    read_runs,
    run_files,
    write_atomically,
    write_index,
    write_runs,
)
from agents.experiments.storing.header import Header, describe_changes, series_difference, versions
from agents.experiments.storing.trainings import read_trainings
from fidelity_gym._core import Floats


def read_experiment(folder: Path, earlier: bool) -> tuple[Header, list[Runs], Any]:
    header: Any = read_index(folder / EXPERIMENT)
    names = {key: name for name, key in _current(header).items()}
    if earlier:
        numbered = {k: k if "name" in a else f"{k} #1" for k, a in header["agents"].items()}
        names = numbered | names
    shown = header | {"agents": {name: header["agents"][key] for key, name in names.items()}}
    trainings = {
        name: read_trainings(folder, described.get("trainings", {}))
        for name, described in shown["agents"].items()
    }
    return shown, _renamed(_read(folder, header), names), trainings


class Store:
    """One experiment's folder. Files of runs are never changed, so writers can't collide.

    Attributes:
        changed: after `join`, the agents that have runs here, but only of other versions.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.changed: list[str] = []
        self._keys: dict[str, str] = {}

    def check(self, header: Header) -> tuple[Header | None, list[Runs]]:
        """What the folder holds. Raises ValueError if `header`'s runs can't be added to that."""
        _refuse_other_kind(self.folder, SWEEP)
        has_runs = bool(run_files(self.folder))
        if (stored := read_index(self.folder / EXPERIMENT)) is None:
            if has_runs:
                raise ValueError(f"{self.folder} holds runs but no {EXPERIMENT}; use another")
            return None, []
        if changes := describe_changes(stored["settings"], header["settings"]):
            raise _different(self.folder, changes)
        return stored, _read(self.folder, stored)

    def join(self, header: Header, arrays: dict[str, Floats]) -> list[Runs]:
        """Add `header`'s agents, seeds and versions to the folder's. Returns those agents' runs."""
        with locked(self.folder):
            stored, runs = self.check(header)
            stored = stored or header | {"agents": {}}
            agents, played = dict(stored["agents"]), {each.agent for each in runs}
            for name, described in header["agents"].items():
                self._keys[name] = key = _key(name, described, agents, played)
                agents[key] = described | ({} if key == name else {"name": name})
                if key not in played and any(_name(k, agents) == name for k in played & {*agents}):
                    self.changed.append(name)
            known = stored.get("versions", [])
            merged = {
                "agents": agents,
                "current": stored.get("current", {}) | self._keys,
                "seeds": sorted({*stored["seeds"], *header["seeds"]}),
                "versions": known + [each for each in header["versions"] if each not in known],
            }
            write_index(self.folder / EXPERIMENT, header | stored | merged)
            if arrays and not (self.folder / ARRAYS).exists():
                np.savez(content := io.BytesIO(), allow_pickle=False, **arrays)
                write_atomically(self.folder / ARRAYS, content.getvalue())
        (self.folder / "runs").mkdir(exist_ok=True)
        return _renamed(runs, {key: name for name, key in self._keys.items()})

    def save(self, runs: list[Runs]) -> None:
        if runs:
            write_runs(self.folder, _renamed(runs, self._keys))


def _key(name: str, described: Header, agents: Header, played: set[str]) -> str:
    for key, stored in agents.items():
        if {"name": key} | stored == {"name": name} | described:
            return key
    numbered = (f"{name} #{number}" for number in itertools.count(2))
    return next(key for key in itertools.chain([name], numbered) if key not in {*agents, *played})


def _name(key: str, agents: Header) -> str:
    return str(agents[key].get("name", key))


def _current(header: Header) -> dict[str, str]:
    agents, current = header["agents"], header.get("current", {})
    keys = {name: current.get(name, name) for name in (_name(key, agents) for key in agents)}
    return {name: key for name, key in keys.items() if key in agents}


def _read(folder: Path, header: Header) -> list[Runs]:
    return [runs for path in run_files(folder) for runs in read_runs(path, header)]


def _renamed(runs: list[Runs], names: dict[str, str]) -> list[Runs]:
    return [each._replace(agent=names[each.agent]) for each in runs if each.agent in names]


def check_sweep(folder: Path, planned: dict[str, tuple[str, Header]]) -> None:
    """Refuse cells, given by subfolder as (series, header), that can't join those in `folder`."""
    for name, (_, header) in planned.items():
        Store(folder / name).check(header)
    # A stored horizon that the plan leaves out would still share a series, and so a slope.
    for cell in _stored_cells(folder):
        stored = read_index(folder / cell["folder"] / EXPERIMENT)
        siblings = [header for series, header in planned.values() if series == cell["series"]]
        if stored and siblings and cell["folder"] not in planned:
            differences = [series_difference(stored, header) for header in siblings]
            if all(differences):
                raise _different(folder / cell["folder"], differences[0])


def retire_changed_agents(folder: Path, planned: dict[str, tuple[str, Header]]) -> set[str]:
    """In the cells that a plan leaves out, make the agents that it has changed earlier versions.

    A curve across cells would otherwise join two versions under one name. Returns those agents.
    """
    retired = set()
    for cell in _stored_cells(folder):
        at = folder / cell["folder"]
        if cell["folder"] in planned or not (at / EXPERIMENT).exists():
            continue
        with locked(at):
            stored: Any = read_index(at / EXPERIMENT)
            if names := [n for n in _current(stored) if _is_outdated(n, stored, cell, planned)]:
                current = stored.get("current", {}) | dict.fromkeys(names)
                write_index(at / EXPERIMENT, stored | {"current": current})
                retired.update(names)
    return retired


def _is_outdated(name: str, stored: Header, cell: Header, planned: dict[str, Any]) -> bool:
    old = stored["agents"][_current(stored)[name]]
    rivals = [
        new
        for series, header in planned.values()
        if (new := header["agents"].get(name))
        and (series == cell["series"] or new["given"] == old["given"])
    ]
    # A built-in agent may set itself up differently in each cell, but changes only with us.
    releases = {each.get("fidelity-gym") for each in stored.get("versions", [])}
    is_steady = is_built_in(old["given"]) and releases == {versions().get("fidelity-gym")}
    return bool(rivals) and not any(
        new["given"] == old["given"] and (is_steady or new["fingerprint"] == old["fingerprint"])
        for new in rivals
    )


def index_sweep(folder: Path, cells: Iterable[dict[str, Any]]) -> None:
    """Record which subfolders belong to a sweep, beside any that did already."""
    _refuse_other_kind(folder, EXPERIMENT)
    with locked(folder):
        by_folder = {cell["folder"]: cell for cell in (*_stored_cells(folder), *cells)}
        write_index(folder / SWEEP, {"cells": list(by_folder.values())})


def _stored_cells(folder: Path) -> list[dict[str, Any]]:
    index = read_index(folder / SWEEP)
    return index["cells"] if index else []


def _different(folder: Path, difference: str) -> ValueError:
    return ValueError(f"{folder} holds different settings: {difference}. Use another folder")


def _refuse_other_kind(folder: Path, marker: str) -> None:
    if (folder / marker).exists():
        raise ValueError(f"{folder} already holds {marker}, from another command; use another")
