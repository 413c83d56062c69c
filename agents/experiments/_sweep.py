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
from agents.experiments.setup import grid
from agents.experiments.setup.experiment import Experiment
from agents.experiments.storing.header import Header, describe
from agents.experiments.storing.store import check_sweep, index_sweep, retire_changed_agents


def sweep(
    plan: str | os.PathLike[str] | Mapping[str, Any],
    workers: int = 1,
    out: str | os.PathLike[str] | None = None,
    *,
    client: Any = None,
    progress: bool = True,
    allow_code: bool = False,
) -> SweepResults:
    """Run `compare` on every cell of a grid. The whole plan is checked before anything runs.

    `plan` is a TOML file, or the same as a dict, with these keys:

        envs        a list of ids or factories
        agents      as in `compare`; so are `seeds`, `notion`, `instances` and `env_kwargs`
        grid        key -> list of values; every combination is a cell
        name        a name for the series, instead of the id
        experiment  a list of further plans, whose keys replace those outside it; `env_kwargs`
                    and `grid` are merged with those outside instead

    A key of the grid is a keyword ("n_arms"), a field of one ("fidelity.period"), a parameter of
    agents ("agents.alpha"), or a label with values such as {"gap": 0.1, "means": [0.6, 0.5]}.

    `base_rewards` may be `{path = "file", ...}` with the arguments of `load_rewards`. Paths count
    from the TOML file, which may name code, as in "mine.py:Stay", only if `allow_code` is true.
    The other arguments are those of `compare`.
    """
    with Backend(workers, client) as backend:
        cells, headers = _checked_cells(plan, allow_code, out is not None)
        if out is not None:
            check_sweep(Path(out), headers)
            listed = ({"series": c.series, "folder": f, "point": c.point} for f, c in cells.items())
            index_sweep(Path(out), listed)
            for name in sorted(retire_changed_agents(Path(out), headers)) if progress else ():
                say(f"{name!r} has changed; cells outside this plan now have only earlier versions")
        finished, failures = [], []
        for name, cell in cells.items():
            folder = None if out is None else Path(out, name)
            experiment = Experiment(*cell.arguments)
            results, failed = run_experiment(experiment, cell.seeds, backend, folder, progress)
            finished.append((cell.series, results))
            failures += [each._replace(error=f"{each.error} (in {name})") for each in failed]
    swept = SweepResults(finished, {cell.series: cell.point for cell in cells.values()})
    if failures:
        raise AgentFailure(swept, failures)
    return swept


def _checked_cells(
    plan: Any, allow_code: bool, is_stored: bool
) -> tuple[dict[str, grid.Cell], dict[str, tuple[str, Header]]]:
    """By the name of their subfolder, the cells; and each one's series and header, if stored."""
    home, allow_code = Path(), allow_code or isinstance(plan, Mapping)
    if not isinstance(plan, Mapping):
        try:
            home, plan = Path(plan).parent, tomllib.loads(Path(plan).read_text("utf-8-sig"))
        except (tomllib.TOMLDecodeError, UnicodeError) as error:
            raise ValueError(f"{plan} is not valid TOML in UTF-8: {error}") from None
    cells, headers = {}, {}
    for cell in grid.cells(plan, home, allow_code):
        try:
            experiment = Experiment(*cell.arguments)
        except ValueError as error:
            raise ValueError(f"in {cell.series}: {error}") from error.__cause__
        name = f"{folder_name(cell.series)}-T{experiment.game.problem.horizon}"
        if name in cells:
            raise ValueError(f"the cell {name} comes twice; give each experiment its own name")
        if is_stored:
            headers[name] = cell.series, describe(experiment, cell.seeds)
        cells[name] = cell
    return cells, headers


def folder_name(text: str) -> str:
    slug = re.sub(r"[^A-Za-z0-9_=-]+", "_", text)[:80]
    return slug if slug == text else f"{slug}-{hashlib.sha256(text.encode()).hexdigest()[:6]}"
