"""`sweep`: a grid of comparisons, from a TOML file or a dict."""

import os
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from agents.experiments._compare import AgentFailure, run_experiment
from agents.experiments.analysis.sweeps import SweepResults
from agents.experiments.execution.backends import Backend
from agents.experiments.execution.progress import say
from agents.experiments.setup import grid
from agents.experiments.setup.experiment import Experiment
from agents.experiments.storing.files import folder_path
from agents.experiments.storing.store import Store
from agents.experiments.storing.sweeps import SweepFolder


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
    stored, finished, failures = SweepFolder(root), [], []

    def retire(*changed: str) -> None:
        for name in sorted(stored.retire_changed_agents(*changed)):
            if progress:
                say(f"{name!r} has changed; cells outside this plan have only earlier versions")

    with Backend(workers, client) as backend:
        for cell in _cells(plan, keys, allow_code):
            stored.add(cell, _checked(cell).header(cell.seeds))
        stored.write_index()
        retire()  # Some changes show in an agent's code, and others only when a run is replayed.
        for name, cell in stored.cells.items():
            results, failed = run_experiment(
                cell.experiment(), cell.seeds, backend, root and root / name, progress, retire
            )
            finished.append((cell.series, results))
            failures += [each._replace(error=f"{each.error} (in {name})") for each in failed]
    swept = SweepResults(finished, {cell.series: cell.point for cell in stored.cells.values()})
    for name, results in zip(stored.cells, swept.values(), strict=True):
        if root and (marked := [each.agent for each in results.totals() if not each.repeatable]):
            Store(root / name).save_findings(marked)  # which a later cell may have made
    if failures:
        raise AgentFailure(swept, failures)
    return swept


def _cells(
    plan: str | os.PathLike[str] | Mapping[str, Any], keys: dict[str, Any], allow_code: bool
) -> Iterator[grid.GridCell]:
    if isinstance(plan, Mapping):
        return grid.cells({**plan, **keys}, Path(), allow_code=True)
    path = folder_path(plan)
    try:
        parsed = tomllib.loads(path.read_text("utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeError) as error:
        raise ValueError(f"{plan} is not valid TOML in UTF-8: {error}") from None
    return grid.cells(parsed | keys, path.parent, allow_code)


def _checked(cell: grid.GridCell) -> Experiment:
    try:
        return cell.experiment()
    except ValueError as error:
        is_keyword = isinstance(error, TypeError)  # as an environment's unknown keyword is
        advice = ". For a parameter of an agent, the grid's key is agents.NAME" * is_keyword
        raise ValueError(f"in {cell.series}: {error}{advice}") from error.__cause__
