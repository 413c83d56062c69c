"""The folder of one experiment: reading it, and adding to it."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from agents.experiments.header import Header
from agents.experiments.records import Runs, Score, renamed
from agents.experiments.storing.agent_versions import StillHolds, choose_keys, current_keys, name_of
from agents.experiments.storing.differences import different_settings, settings_difference
from agents.experiments.storing.files import (
    EXPERIMENT,
    SWEEP,
    locked,
    read_arrays,
    read_header,
    read_runs,
    refuse_other_kind,
    run_files,
    write_arrays,
    write_header,
    write_runs,
)
from agents.experiments.storing.trainings import StoredTrainings
from fidelity_gym._core import Floats


class Store:
    """One experiment's folder. Files of runs are never changed, so several commands may share it.

    Its methods take and return agents' names. Only the files hold the keys of their versions.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.trainings = StoredTrainings(folder)
        self._keys: dict[str, str] = {}

    def check(self, header: Header) -> tuple[Header | None, list[Runs]]:
        """What the folder holds. Raises ValueError if `header`'s runs can't be added to that."""
        refuse_other_kind(self.folder, SWEEP)
        has_runs = bool(run_files(self.folder))  # first, since another command may be starting
        if (stored := read_header(self.folder)) is None:
            if has_runs:
                raise ValueError(f"{self.folder} holds runs but no {EXPERIMENT}; use another")
            return None, []
        arrays = {} if stored.sketches else read_arrays(self.folder)
        if difference := settings_difference(stored, header, arrays):
            raise different_settings(self.folder, difference)
        return stored, read_runs(self.folder, stored)

    def resume(
        self, header: Header, arrays: Mapping[str, Floats], still_holds: StillHolds
    ) -> tuple[Header, list[Runs], list[str]]:
        """Add `header`'s agents and seeds to the folder's. `arrays` are what it only names.

        Returns `header` with the folder's findings, the runs that can be reused, and the agents
        that have runs here, but only of other versions.
        """
        refuse_other_kind(self.folder, SWEEP)
        with locked(self.folder):
            stored, runs = self.check(header)
            stored = stored or header.but(agents={})
            by_key = {each.agent: each for each in runs}
            keys = choose_keys(header, stored, by_key, still_holds)
            self._keys = {name: str(keys[name]) for name in header.agents}
            write_header(self.folder, stored := _merged(stored, header, keys))
            write_arrays(self.folder, arrays)
        (self.folder / "runs").mkdir(exist_ok=True)

        has_played = {name_of(key, stored) for key in stored.agents if key in by_key}
        reused = renamed(runs, {key: name for name, key in self._keys.items()})
        changed = [n for n, key in self._keys.items() if n in has_played and key not in by_key]
        unrepeatable = [n for n, key in self._keys.items() if not stored.agents[key].repeats]
        return header.with_findings(unrepeatable, stored.changes_rewards), reused, changed

    def save(self, runs: list[Runs], score: Score) -> None:
        """Add finished runs, in a file of their own."""
        if runs:
            write_runs(self.folder, renamed(runs, self._keys), score)

    def save_findings(self, unrepeatable: list[str], changes_rewards: bool = False) -> None:
        """Add to the folder's header what the checks have found."""
        with locked(self.folder):
            if stored := read_header(self.folder):
                keys = current_keys(stored) | self._keys
                marked = [keys[name] for name in unrepeatable if name in keys]
                write_header(self.folder, stored.with_findings(marked, changes_rewards))


def _merged(stored: Header, asked: Header, keys: Mapping[str, str | None]) -> Header:
    """`stored`, with all that only `asked` has."""
    agents = dict(stored.agents)
    for name, description in asked.agents.items():
        key = keys[name] or name
        repeats = agents.get(key, description).repeats
        agents[key] = replace(description, name=None if key == name else name, repeats=repeats)
    return stored.but(
        settings=asked.settings | stored.settings,
        agents=agents,
        seeds=sorted({*stored.seeds, *asked.seeds}),
        sketches=asked.sketches if "probe" in stored.unrecorded else stored.sketches,
        preset=stored.preset if stored.preset.env else asked.preset,
        notions=stored.notions or asked.notions,
        current=stored.current | dict(keys),
        versions=stored.versions + [each for each in asked.versions if each not in stored.versions],
    )
