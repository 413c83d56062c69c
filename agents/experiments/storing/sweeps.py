"""The folder of a sweep: an index, and a subfolder for each cell."""

import hashlib
import re
from collections.abc import Iterator
from pathlib import Path

from agents.experiments.header import Header, versions
from agents.experiments.setup.grid import GridCell
from agents.experiments.setup.line_up import is_built_in
from agents.experiments.storing import files
from agents.experiments.storing.agent_versions import current_keys
from agents.experiments.storing.differences import different_settings, series_difference
from agents.experiments.storing.store import Store


class SweepFolder:
    """Where a plan's cells are kept. With no `root`, it only names them.

    Attributes:
        cells: those of the plan, by the names of their subfolders.
    """

    def __init__(self, root: Path | None) -> None:
        self._root = root
        self.cells: dict[str, GridCell] = {}
        self._headers: dict[str, Header] = {}
        self._series = {cell.folder: cell.series for cell in files.read_cells(root)} if root else {}
        self._taken = {name.lower() for name in self._series}

    def add(self, cell: GridCell, header: Header) -> None:
        """Give a cell the subfolder that has its runs already, or a new one."""
        name = self._subfolder(cell, header)
        if name in self.cells:
            raise ValueError(f"the cell {name} comes twice; give each experiment its own name")
        self.cells[name], self._series[name] = cell, cell.series
        self._taken.add(name.lower())
        if self._root:
            self._headers[name] = header
            Store(self._root / name).check(header)

    def write_index(self) -> None:
        """Record the plan's subfolders, beside any that belonged to the sweep already."""
        if not self._root:
            return
        files.refuse_other_kind(self._root, files.EXPERIMENT)
        # A stored horizon that the plan leaves out would still share a series, and so a slope.
        for folder, series, stored in self._cells_left_out():
            siblings = (h for name, h in self._headers.items() if self._series[name] == series)
            differences = [series_difference(stored, header) for header in siblings]
            if differences and all(differences):
                raise different_settings(folder, differences[0])
        planned = {n: files.StoredCell(c.series, n, c.point) for n, c in self.cells.items()}
        with files.locked(self._root):
            listed = {cell.folder: cell for cell in files.read_cells(self._root)} | planned
            files.write_cells(self._root, list(listed.values()))

    def retire_changed_agents(self, *changed: str) -> set[str]:
        """In the cells that the plan leaves out, make changed agents earlier versions.

        A curve across cells would otherwise join two versions under one name. `changed` names
        agents that a replay has shown to differ, whatever their descriptions say. Returns those
        retired.
        """
        retired: set[str] = set()
        for folder, series, stored in self._cells_left_out():
            with files.locked(folder):
                stored = files.read_header(folder) or stored  # another command may have changed it
                outdated = {
                    name: None
                    for name in current_keys(stored)
                    if name in changed or self._is_outdated(name, stored, series)
                }
                if outdated:
                    files.write_header(folder, stored.but(current=stored.current | outdated))
                    retired.update(outdated)
        return retired

    def _subfolder(self, cell: GridCell, header: Header) -> str:
        end = f"T{header.settings['horizon']}"
        usual = f"{folder_name(cell.series)}-{end}"
        with_digest = f"{folder_name(cell.series)}-{_digest(cell.series)}-{end}"
        earlier = f"{folder_name(cell.series_without_digests)}-{end}"
        for name in usual, with_digest, earlier:
            if self._series.get(name) == cell.series:
                return name
        if self._series.get(earlier) == cell.series_without_digests and self._fits(earlier, header):
            return earlier
        # macOS and Windows take names that differ only in case for one folder.
        return with_digest if usual.lower() in self._taken else usual

    def _fits(self, name: str, header: Header) -> bool:
        """Whether runs with this header may join those in a subfolder."""
        try:
            return self._root is not None and bool(Store(self._root / name).check(header)[0])
        except ValueError:
            return False

    def _is_outdated(self, name: str, stored: Header, series: str) -> bool:
        """Whether the plan has this agent, and none of its descriptions there is the stored one."""
        old = stored.agents[current_keys(stored)[name]]
        successors = [
            new
            for subfolder, header in self._headers.items()
            if (new := header.agents.get(name))
            and (self._series[subfolder] == series or new.given == old.given)
        ]
        # A built-in agent's fingerprint may differ between cells, but only a release changes it.
        releases = {each.get("fidelity-gym") for each in stored.versions}
        is_same_release = is_built_in(old.given) and releases == {versions().get("fidelity-gym")}
        return bool(successors) and not any(
            new.given == old.given and (is_same_release or new.fingerprint == old.fingerprint)
            for new in successors
        )

    def _cells_left_out(self) -> Iterator[tuple[Path, str, Header]]:
        """The subfolder, series and header of each stored cell that the plan doesn't have."""
        if self._root:
            for cell in files.read_cells(self._root):
                folder = self._root / cell.folder
                if cell.folder not in self.cells and (header := files.read_header(folder)):
                    yield folder, cell.series, header


def folder_name(text: str) -> str:
    """`text` in characters that every file system allows, with a digest if that changed it."""
    slug = re.sub(r"[^A-Za-z0-9_=-]+", "_", text)[:80]
    return slug if slug == text else f"{slug}-{_digest(text)}"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:6]
