"""`sweep`: a grid of comparisons, from a TOML file or a dict."""

import hashlib
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from agents.experiments._compare import AgentFailure, run_experiment
from agents.experiments.analysis.sweeps import SweepResults
from agents.experiments.execution.backends import Backend
from agents.experiments.execution.progress import say
from agents.experiments.header import Header
from agents.experiments.setup import grid
from agents.experiments.storing.files import StoredCell, folder_path, read_cells
from agents.experiments.storing.store import Store
from agents.experiments.storing.sweeps import check_sweep, index_sweep, retire_changed_agents


def sweep(
    plan: str | os.PathLike[str] | Mapping[str, Any],
    workers: int = 1,
    out: str | os.PathLike[str] | None = None,
    *,
    client: Any = None,
    progress: bool = True,
    allow_code: bool = False,
    **keys: Any,
) -> SweepResults:
    """Run `compare` on every cell of a grid. The whole plan is checked before anything runs.

    The plan's keys are:

        envs        a list of ids or factories
        agents      as in `compare`; so are `seeds`, `notion`, `instances` and `env_kwargs`
        grid        key -> list of values; every combination is a cell
        name        a name for the series, instead of the id
        experiment  a list of further plans, whose keys replace those outside it; `env_kwargs`
                    and `grid` are merged with those outside instead

    A key of the grid is a keyword ("n_arms"), a field of one ("fidelity.period"), a parameter of
    agents ("agents.alpha"), or a label with values such as {"gap": 0.1, "means": [0.6, 0.5]}.
    A large array or table is labelled by a digest of its content, as in "<ndarray 3fa2b1c0>".

    `base_rewards` may be `{path = "file", ...}` with the arguments of `load_rewards`. Paths are
    relative to the TOML file.

    Args:
        plan: a TOML file, or the same as a dict. It may have up to 100,000 cells.
        workers: as in `compare`.
        out: a folder that keeps each cell's runs in a subfolder, and from which they resume.
        client: as in `compare`.
        progress: as in `compare`.
        allow_code: whether a TOML file may name code to run, as in "mine.py:Stay".
        **keys: further keys for the top of the plan, as in `notion="reward"`. They replace its own.

    Examples:
        >>> plan = {"envs": ["Loyalty-v0"], "agents": ["random"], "seeds": 2}
        >>> results = sweep(plan | {"grid": {"horizon": [10, 20], "n_arms": [4]}})
        >>> list(results)
        [('Loyalty-v0 n_arms=4', 10), ('Loyalty-v0 n_arms=4', 20)]
    """
    root = None if out is None else folder_path(out)
    with Backend(workers, client) as backend:
        cells, headers = _checked_cells(plan, keys, allow_code, root)
        if root is not None:
            check_sweep(root, headers)
            index_sweep(root, [StoredCell(c.series, name, c.point) for name, c in cells.items()])
        finished, failures = [], []

        def retire(*changed: str) -> None:
            """Keep changed agents' runs in cells outside the plan from joining their new runs."""
            retired = retire_changed_agents(root, headers, changed) if root else set()
            if progress:
                for name in sorted(retired):
                    say(f"{name!r} has changed; cells outside this plan have only earlier versions")

        retire()  # Some changes show in an agent's code, and others only when a run is replayed.
        for name, cell in cells.items():
            folder = None if root is None else root / name
            results, failed = run_experiment(
                cell.experiment(), cell.seeds, backend, folder, progress, on_change=retire
            )
            finished.append((cell.series, results))
            failures += [each._replace(error=f"{each.error} (in {name})") for each in failed]
    swept = SweepResults(finished, {cell.series: cell.point for cell in cells.values()})
    for name, results in zip(cells, swept.values(), strict=True):
        if root and (marked := [each.agent for each in results.totals() if not each.repeatable]):
            Store(root / name).save_findings(marked)  # which a later cell may have made
    if failures:
        raise AgentFailure(swept, failures)
    return swept


def _checked_cells(
    plan: str | os.PathLike[str] | Mapping[str, Any],
    keys: dict[str, Any],
    allow_code: bool,
    root: Path | None,
) -> tuple[dict[str, grid.GridCell], dict[str, tuple[str, Header]]]:
    """By the name of its subfolder, each cell; and if there is a `root`, its series and header."""
    if isinstance(plan, Mapping):
        planned = grid.cells({**plan, **keys}, Path(), allow_code=True)
    else:
        path = folder_path(plan)
        try:
            parsed = tomllib.loads(path.read_text("utf-8-sig"))
        except (tomllib.TOMLDecodeError, UnicodeError) as error:
            raise ValueError(f"{plan} is not valid TOML in UTF-8: {error}") from None
        planned = grid.cells(parsed | keys, path.parent, allow_code)
    cells, headers, subfolders = {}, {}, _Subfolders(root)
    for cell in planned:
        try:
            experiment = cell.experiment()
        except ValueError as error:
            is_keyword = isinstance(error, TypeError)  # as an environment's unknown keyword is
            advice = ". For a parameter of an agent, the grid's key is agents.NAME" * is_keyword
            raise ValueError(f"in {cell.series}: {error}{advice}") from error.__cause__
        header = experiment.header(cell.seeds)
        name = subfolders.claim(cell, experiment.game.problem.horizon, header)
        if name in cells:
            raise ValueError(f"the cell {name} comes twice; give each experiment its own name")
        cells[name] = cell
        if root is not None:
            headers[name] = cell.series, header
    return cells, headers


class _Subfolders:
    """Gives each cell a subfolder of its own: the one that has its runs already, or a new one."""

    def __init__(self, root: Path | None) -> None:
        self._root = root
        self._series = {cell.folder: cell.series for cell in read_cells(root)} if root else {}
        self._taken = {name.lower() for name in self._series}

    def claim(self, cell: grid.GridCell, horizon: int, header: Header) -> str:
        usual = f"{folder_name(cell.series)}-T{horizon}"
        with_digest = f"{folder_name(cell.series)}-{_digest(cell.series)}-T{horizon}"
        earlier = f"{folder_name(cell.series_without_digests)}-T{horizon}"
        for name in usual, with_digest, earlier:
            if self._series.get(name) == cell.series:
                return name
        if self._series.get(earlier) == cell.series_without_digests and self._fits(earlier, header):
            name = earlier
        else:  # macOS and Windows take names that differ only in case for one folder.
            name = with_digest if usual.lower() in self._taken else usual
        self._series[name] = cell.series
        self._taken.add(name.lower())
        return name

    def _fits(self, name: str, header: Header) -> bool:
        """Whether runs with this header may join those in a subfolder."""
        try:
            return self._root is not None and bool(Store(self._root / name).check(header)[0])
        except ValueError:
            return False


def folder_name(text: str) -> str:
    """`text` in characters that every file system allows, with a digest if that changed it."""
    slug = re.sub(r"[^A-Za-z0-9_=-]+", "_", text)[:80]
    return slug if slug == text else f"{slug}-{_digest(text)}"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:6]
