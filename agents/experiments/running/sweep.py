"""`sweep`: a grid of comparisons, from a TOML file or a dict."""

import hashlib
import itertools
import json
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from agents._algorithm import check_parameters
from agents.experiments.analysis.results import SweepResults
from agents.experiments.running.backends import Backend
from agents.experiments.running.compare import AgentFailure, checked_seeds, run_experiment
from agents.experiments.running.experiment import Experiment
from agents.experiments.storing.header import describe, plain
from agents.experiments.storing.store import check_sweep, index_sweep
from fidelity_gym import load_rewards
from fidelity_gym._core import brief, one_of
from fidelity_gym.envs import KEYWORDS

_KEYS = "name", "envs", "agents", "seeds", "notion", "env_kwargs", "grid"


class _Cell(NamedTuple):
    series: str
    seeds: list[int]
    arguments: tuple[Any, ...]  # an experiment can be large, so each is built when it is needed


def sweep(
    plan: str | os.PathLike[str] | Mapping[str, Any],
    workers: int = 1,
    out: str | os.PathLike[str] | None = None,
    *,
    client: Any = None,
    progress: bool = True,
) -> SweepResults:
    """Run `compare` on every cell of a grid. The whole plan is checked before anything runs.

    `plan` is a TOML file, or the same as a dict, with these keys:

        envs        a list of ids
        agents      as in `compare`; so are `seeds`, `notion` and `env_kwargs`
        grid        keyword -> list of values; every combination is a cell
        name        a name for the series, instead of the id
        experiment  a list of further plans, whose keys replace those outside it; `env_kwargs`
                    and `grid` are merged with those outside instead

    `base_rewards` may be `{path = "file", ...}` with the arguments of `load_rewards`; the path
    counts from the TOML file. The other arguments are those of `compare`.
    """
    with Backend(workers, client) as backend:
        cells = _checked_cells(plan, None if out is None else Path(out))
        if out is not None:
            index_sweep(Path(out), ({"series": c.series, "folder": f} for f, c in cells.items()))
        finished, failures = [], []
        for name, cell in cells.items():
            folder = None if out is None else Path(out, name)
            experiment = Experiment(*cell.arguments)
            results, failed = run_experiment(experiment, cell.seeds, backend, folder, progress)
            finished.append((cell.series, results))
            failures += [each._replace(error=f"{each.error} (in {name})") for each in failed]
    if failures:
        raise AgentFailure(SweepResults(finished), failures)
    return SweepResults(finished)


def _checked_cells(plan: Any, out: Path | None) -> dict[str, _Cell]:
    """The cells, by the name of their subfolder."""
    home = Path()
    if not isinstance(plan, Mapping):
        try:
            home, plan = Path(plan).parent, tomllib.loads(Path(plan).read_text("utf-8-sig"))
        except (tomllib.TOMLDecodeError, UnicodeError) as error:
            raise ValueError(f"{plan} is not valid TOML in UTF-8: {error}") from None
    cells, headers = {}, {}
    for cell in (cell for block in _blocks(plan) for cell in _cells(block, home)):
        try:
            experiment = Experiment(*cell.arguments)
        except ValueError as error:
            raise ValueError(f"in {cell.series}: {error}") from None
        name = _folder_name(cell.series, experiment.game.problem.horizon)
        if name in cells:
            raise ValueError(f"the cell {name} comes twice; give each experiment its own name")
        if out is not None:
            headers[name] = cell.series, describe(experiment, cell.seeds)
        cells[name] = cell
    if out is not None:
        check_sweep(out, headers)
    return cells


def _blocks(plan: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    outer = _checked_keys(plan, (*_KEYS, "experiment"))
    for block in _as_list("experiment", outer.pop("experiment", [{}])):
        own = _checked_keys(block, _KEYS)
        yield outer | own | {key: outer[key] | own[key] for key in ("env_kwargs", "grid")}


def _checked_keys(block: Any, keys: tuple[str, ...]) -> dict[str, Any]:
    checked = _as_dict("experiment", block)
    for key in checked:
        if key in KEYWORDS:
            raise ValueError(f"{key} is the environment's keyword; put it in env_kwargs or grid")
        one_of("key", key, keys)
    return checked | {key: _as_dict(key, checked.get(key, {})) for key in ("env_kwargs", "grid")}


def _cells(block: dict[str, Any], home: Path) -> Iterator[_Cell]:
    envs, seeds = _as_list("envs", block.get("envs")), checked_seeds(block.get("seeds", 100))
    grid = {key: _as_list(f"grid.{key}", values) for key, values in block["grid"].items()}
    for key in grid.keys() & block["env_kwargs"].keys():
        raise ValueError(f"{key} is in both grid and env_kwargs; keep one")
    for env_id, values in itertools.product(envs, itertools.product(*grid.values())):
        point = dict(zip(grid, values, strict=True))
        words = [str(block["name"])] if "name" in block else []
        words += [str(env_id)] if len(envs) > 1 or not words else []
        words += [f"{key}={_as_text(value)}" for key, value in point.items() if key != "horizon"]
        keywords = block["env_kwargs"] | point
        if isinstance(source := keywords.get("base_rewards"), Mapping) and "path" in source:
            check_parameters("base_rewards", load_rewards, source.keys() - {"path"})
            keywords["base_rewards"] = load_rewards(
                **{**source, "path": home / str(source["path"])}
            )
        arguments = env_id, block.get("agents"), keywords, block.get("notion")
        yield _Cell(" ".join(words), seeds, arguments)


def _as_list(key: str, value: Any) -> list[Any]:
    if isinstance(value, str | Mapping) or not hasattr(value, "__len__") or not len(value):
        raise ValueError(f"{key} must be a list with at least one entry; got {brief(value)}")
    return list(value)


def _as_dict(key: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise ValueError(f"{key} must be a table of keys and values; got {brief(value)}")
    return dict(value)


def _as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(plain(value), ensure_ascii=False)


def _folder_name(series: str, horizon: int) -> str:
    slug = re.sub(r"[^A-Za-z0-9_=-]+", "_", series)[:80]
    if slug != series:
        slug += "-" + hashlib.sha256(series.encode()).hexdigest()[:6]
    return f"{slug}-T{horizon}"
