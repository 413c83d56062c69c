"""From a sweep's plan to its cells."""

import dataclasses
import inspect
import itertools
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from agents._runtime.algorithm import Algorithm, check_parameters
from agents.algorithms import ALGORITHMS
from agents.experiments._compare import checked_seeds
from agents.experiments.analysis.sweeps import COLUMNS, series_word
from agents.experiments.setup.describing import json_form
from agents.experiments.setup.environments import names_code
from agents.experiments.setup.line_up import Entry, loaded, named_entries, reference_in
from agents.experiments.usercode.loading import located
from fidelity_gym import load_rewards
from fidelity_gym._core import Form, brief, one_of, parse_spec
from fidelity_gym.envs import KEYWORDS

_KEYS = "name", "envs", "agents", "seeds", "notion", "instances", "env_kwargs", "grid"


class Cell(NamedTuple):
    series: str
    point: dict[str, Any]  # its value of each key of the grid, but for the horizon
    seeds: list[int]
    arguments: tuple[Any, ...]  # an experiment can be large, so each is built when it is needed


def cells(plan: Mapping[str, Any], home: Path, allow_code: bool) -> Iterator[Cell]:
    """Paths count from `home`."""
    outer = _checked_keys(plan, (*_KEYS, "experiment"))
    for block in _as_list("experiment", outer.pop("experiment", [{}])):
        own = _checked_keys(block, _KEYS)
        merged = {key: outer[key] | own[key] for key in ("env_kwargs", "grid")}
        yield from _block_cells(outer | own | merged, home, allow_code)


def _checked_keys(block: Any, keys: tuple[str, ...]) -> dict[str, Any]:
    checked = _as_dict("experiment", block)
    for key in checked:
        if key in KEYWORDS:
            raise ValueError(f"{key} is the environment's keyword; put it in env_kwargs or grid")
        one_of("key", key, keys)
    keywords, grid = (_as_dict(key, checked.get(key, {})) for key in ("env_kwargs", "grid"))
    return checked | {"env_kwargs": keywords, "grid": dict(_dotted(grid))}


def _dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads an unquoted `fidelity.period` as a table within a table."""
    for key, value in table.items():
        if isinstance(value, Mapping) and (prefix or key in (*KEYWORDS, "agents")):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _block_cells(block: dict[str, Any], home: Path, allow_code: bool) -> Iterator[Cell]:
    def code(given: Any, is_code: bool) -> Any:
        if is_code and not allow_code:
            raise ValueError(
                f"the plan names {given}, and would run that code; if you trust it, add "
                "--allow-code, or allow_code=True in Python"
            )
        return located(given, home) if is_code else given

    envs, seeds = _as_list("envs", block.get("envs")), checked_seeds(block.get("seeds", 100))
    agents = None if block.get("agents") is None else named_entries(block["agents"])
    agents = agents and {n: code(entry, bool(reference_in(entry))) for n, entry in agents.items()}
    axes = [
        [(key, *_label_and_changes(key, value)) for value in _as_list(f"grid.{key}", values)]
        for key, values in block["grid"].items()
    ]
    for env, steps in itertools.product(envs, itertools.product(*axes)):
        point = {key: label for key, label, _ in steps if key != "horizon"}
        words = [str(block["name"])] if "name" in block else []
        words += [str(getattr(env, "__name__", env))] if len(envs) > 1 or not words else []
        words += [series_word(key, label) for key, label in point.items()]
        changes = _merged([each for *_, each in steps], block["env_kwargs"])
        draw = changes.pop("instances", block.get("instances"))
        tuned = {key: changes.pop(key) for key in list(changes) if key.startswith("agents.")}
        keywords = _keywords(block["env_kwargs"], changes, home)
        env, draw = code(env, names_code(env)), code(draw, names_code(draw))
        arguments = env, agents, keywords, block.get("notion"), draw, _parameters(agents, tuned)
        yield Cell(" ".join(words), point, seeds, arguments)


def _label_and_changes(key: str, value: Any) -> tuple[Any, dict[str, Any]]:
    """A value such as {gap = 0.1, means = [0.6, 0.5]} gives the key's label, and what it sets."""
    if key in COLUMNS and key not in KEYWORDS:
        raise ValueError(f"{key} can't be a key of the grid, since the results have such a column")
    changes = {key: value}
    if isinstance(value, Mapping) and key in value:
        changes = {name: each for name, each in value.items() if name != key or key in KEYWORDS}
        value = value[key]
    if isinstance(form := json_form(value), int | float) or isinstance(value, str):
        return form, changes
    return json.dumps(form, ensure_ascii=False), changes


def _merged(steps: list[dict[str, Any]], env_kwargs: dict[str, Any]) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    for key, value in (item for step in steps for item in step.items()):
        if key in env_kwargs or key in changes:
            places = "twice in grid" if key in changes else "in both grid and env_kwargs"
            raise ValueError(f"{key} is {places}; keep one")
        changes[key] = value
    return changes


def _keywords(env_kwargs: dict[str, Any], changes: dict[str, Any], home: Path) -> dict[str, Any]:
    keywords = env_kwargs | {key: value for key, value in changes.items() if "." not in key}
    for key, value in changes.items():
        keyword, dot, field = key.partition(".")
        if dot:
            keywords[keyword] = _with_field(key, keywords.get(keyword), field, value)
    if isinstance(source := keywords.get("base_rewards"), Mapping) and "path" in source:
        check_parameters("base_rewards", load_rewards, source.keys() - {"path"})
        keywords["base_rewards"] = load_rewards(**{**source, "path": home / str(source["path"])})
    return keywords


def _with_field(key: str, form: Any, field: str, value: Any) -> Any:
    if isinstance(form, list | tuple):
        return [_with_field(key, each, field, value) for each in form]
    if isinstance(form, str):
        kind, parameters = parse_spec(form)
        return {"kind": kind, **parameters, field: value}
    if isinstance(form, Form):
        one_of(f"key of {form.kind}", field, vars(form))
        return dataclasses.replace(form, **{field: value})
    if isinstance(form, Mapping):
        return {**form, field: value}
    raise ValueError(
        f"grid.{key} sets one field of {key.partition('.')[0]}, so give its kind and its other "
        'fields in env_kwargs, as in fidelity = {kind = "coupon", bonus = 0.5}'
    )


def _parameters(agents: dict[str, Entry] | None, tuned: dict[str, Any]) -> dict[str, Any]:
    """By agent, what the keys "agents.alpha" and "agents.NAME.alpha" set."""
    agents, found = agents or {}, dict[str, dict[str, Any]]()
    for key, value in tuned.items():
        name, _, parameter = key.removeprefix("agents.").rpartition(".")
        takers = (each for each, entry in agents.items() if parameter in _open_parameters(entry))
        if not (names := [one_of("agent", name, agents)] if name else list(takers)):
            raise ValueError(
                f"grid.{key}: none of the plan's agents has that parameter left to set; to choose "
                f"one yourself, write agents.NAME.{parameter}"
            )
        for name in names:
            found.setdefault(name, {})[parameter] = value
    return found


def _open_parameters(entry: Entry) -> set[str]:
    """Those that the entry doesn't fix. `paper` and `auto` have none, so they stay baselines."""
    core: Any = loaded(entry)
    if isinstance(core, str):
        name, fixed = parse_spec(core)
        core = ALGORITHMS.get(name)
    else:
        core, fixed = getattr(core, "func", core), getattr(core, "keywords", {})
    if core is None:
        return set()
    function, given_first = (core.start, 1) if isinstance(core, Algorithm) else (core, 2)
    return set(list(inspect.signature(function).parameters)[given_first:]) - fixed.keys()


def _as_list(key: str, value: Any) -> list[Any]:
    if isinstance(value, str | Mapping) or not hasattr(value, "__len__") or not len(value):
        raise ValueError(f"{key} must be a list with at least one entry; got {brief(value)}")
    return list(value)


def _as_dict(key: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise ValueError(f"{key} must be a table of keys and values; got {brief(value)}")
    return dict(value)
