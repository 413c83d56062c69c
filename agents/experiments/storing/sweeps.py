"""The folder of a sweep: an index, and a subfolder for each cell."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path

from agents.experiments.header import Header, versions
from agents.experiments.setup.line_up import is_built_in
from agents.experiments.storing.agent_versions import current_keys
from agents.experiments.storing.differences import series_difference
from agents.experiments.storing.files import (
    EXPERIMENT,
    StoredCell,
    locked,
    read_cells,
    read_header,
    refuse_other_kind,
    write_cells,
    write_header,
)
from agents.experiments.storing.store import Store, different_settings

Planned = Mapping[str, tuple[str, Header]]
"""The cells of a plan: by subfolder, the series and the header."""


def check_sweep(folder: Path, planned: Planned) -> None:
    """Refuse cells that can't join those in `folder`."""
    for name, (_, header) in planned.items():
        Store(folder / name).check(header)
    # A stored horizon that the plan leaves out would still share a series, and so a slope.
    for cell, stored in _cells_left_out(folder, planned):
        siblings = [header for series, header in planned.values() if series == cell.series]
        differences = [series_difference(stored, header) for header in siblings]
        if differences and all(differences):
            raise different_settings(folder / cell.folder, differences[0])


def index_sweep(folder: Path, cells: Iterable[StoredCell]) -> None:
    """Record which subfolders belong to a sweep, beside any that did already."""
    refuse_other_kind(folder, EXPERIMENT)
    with locked(folder):
        by_folder = {cell.folder: cell for cell in (*read_cells(folder), *cells)}
        write_cells(folder, list(by_folder.values()))


def retire_changed_agents(
    folder: Path, planned: Planned, changed: Collection[str] = ()
) -> set[str]:
    """In the cells that a plan leaves out, make the agents that have changed earlier versions.

    A curve across cells would otherwise join two versions under one name. `changed` names agents
    that a replay has shown to differ, whatever their descriptions say. Returns those retired.
    """
    retired = set()
    for cell, stored in _cells_left_out(folder, planned):
        subfolder = folder / cell.folder
        with locked(subfolder):
            stored = read_header(subfolder) or stored  # another command may have changed it
            names = [
                name
                for name in current_keys(stored)
                if name in changed or _is_outdated(name, stored, cell.series, planned)
            ]
            if names:
                current = stored.current | dict.fromkeys(names)
                write_header(subfolder, stored.but(current=current))
                retired.update(names)
    return retired


def _is_outdated(name: str, stored: Header, series: str, planned: Planned) -> bool:
    """Whether the plan has this agent, and none of its descriptions there is the stored one."""
    old = stored.agents[current_keys(stored)[name]]
    successors = [
        new
        for new_series, header in planned.values()
        if (new := header.agents.get(name)) and (new_series == series or new.given == old.given)
    ]
    # A built-in agent's fingerprint may differ from cell to cell, but only a release changes it.
    releases = {each.get("fidelity-gym") for each in stored.versions}
    is_same_release = is_built_in(old.given) and releases == {versions().get("fidelity-gym")}
    return bool(successors) and not any(
        new.given == old.given and (is_same_release or new.fingerprint == old.fingerprint)
        for new in successors
    )


def _cells_left_out(folder: Path, planned: Planned) -> Iterator[tuple[StoredCell, Header]]:
    for cell in read_cells(folder):
        if cell.folder not in planned and (header := read_header(folder / cell.folder)):
            yield cell, header
