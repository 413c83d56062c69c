"""From a sweep's plan to its cells: the arguments of one comparison for each point of the grid."""

import dataclasses
import inspect
import itertools
import json
import math
import os
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from agents._registry import rl_parameters
from agents._runtime.algorithm import Algorithm, check_parameters
from agents.algorithms import ALGORITHMS
from agents.experiments.header import is_complete, json_form
from agents.experiments.setup.environments import names_code, our_keywords
from agents.experiments.setup.experiment import Experiment, checked_seeds
from agents.experiments.setup.line_up import AgentSpec, loaded, named_entries, reference_in
from agents.experiments.usercode.fingerprint import fingerprint
from agents.experiments.usercode.loading import located
from fidelity_gym import load_rewards
from fidelity_gym._core import Form, one_of, parse_spec, short_repr
from fidelity_gym.envs import KEYWORDS

MAX_CELLS = 100_000
COLUMNS = frozenset(
    "series env n_arms horizon agent note notion seeds regret low high behind behind_low "  # noqa: SIM905
    "behind_high median q05 q95 worst fragile iqm train_seeds reward base_reward fidelity_reward "
    "spec revision lacks_guarantee lower_bound beats_plan repeatable "
    "seed round arm steps train_seed".split()
)
"""The columns of a sweep's results. Each key of the grid becomes one more, so it must differ."""

_KEYS = "name", "envs", "agents", "seeds", "notion", "instances", "env_kwargs", "grid"


class GridCell(NamedTuple):
    """One comparison of a sweep. Cells that differ only in their horizon form a series."""

    series: str
    series_without_digests: str  # its name in version 0.2, or when no other value shared a label
    point: dict[str, Any]  # its label for each key of the grid, but for the horizon
    seeds: list[int]
    experiment: Callable[[], Experiment]  # one can be large, so it is made when it is needed


class _Value(NamedTuple):
    """One value on one axis of the grid."""

    label: Any
    label_without_digest: Any
    changes: dict[str, Any]  # the keywords and parameters that it sets


def series_word(key: str, label: Any) -> str:
    """How a series' name shows one value of the grid, as in "n_arms=4"."""
    return f"{key}={label if isinstance(label, str) else json.dumps(label)}"


def cells(plan: Mapping[str, Any], home: Path, allow_code: bool) -> Iterator[GridCell]:
    """The cells of `plan`, whose paths are relative to `home`."""
    outer, blocks = _checked_keys(plan, (*_KEYS, "experiment")), []
    for block in _as_list("experiment", outer.pop("experiment", [{}])):
        own = _checked_keys(block, _KEYS)
        blocks.append(outer | own | {key: outer[key] | own[key] for key in ("env_kwargs", "grid")})
    _check_count("the sweep", sum(map(_cell_count, blocks)))
    for block in blocks:
        yield from _block_cells(block, home, allow_code)


def _cell_count(block: dict[str, Any]) -> int:
    sizes = (len(_as_list(f"grid.{key}", values)) for key, values in block["grid"].items())
    return len(_as_list("envs", block.get("envs"))) * math.prod(sizes)


def _check_count(what: str, n_cells: int) -> None:
    if n_cells > MAX_CELLS:
        raise ValueError(
            f"{what} has {n_cells:,} cells, which is past the limit of {MAX_CELLS:,}; use fewer "
            "values, or split it into several sweeps"
        )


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


def _block_cells(block: dict[str, Any], home: Path, allow_code: bool) -> Iterator[GridCell]:
    def permitted(given: Any, is_code: bool) -> Any:
        if is_code and not allow_code:
            raise ValueError(
                f"the plan names {given}, and would run that code; if you trust it, add "
                "--allow-code, or allow_code=True in Python"
            )
        return located(given, home) if is_code else given

    seeds, agents = checked_seeds(block.get("seeds", 100)), None
    if block.get("agents") is not None:
        named = named_entries(block["agents"]).items()
        agents = {name: permitted(spec, bool(reference_in(spec))) for name, spec in named}
    envs = list(block["envs"])
    env_names = [str(getattr(env, "__name__", env)) for env in envs]
    env_axis = map(_Value, _labels(envs, env_names), env_names, ({"env": env} for env in envs))

    def series(env_label: str, point: dict[str, Any]) -> str:
        words = [str(block["name"])] if "name" in block else []
        if len(envs) > 1 or not words:
            words.append(env_label)
        return " ".join([*words, *itertools.starmap(series_word, point.items())])

    def with_values(env: _Value) -> Iterator[tuple[Any, ...]]:
        maker = permitted(env.changes["env"], names_code(env.changes["env"]))
        axes = [_axis(key, list(each), our_keywords(maker)) for key, each in block["grid"].items()]
        return itertools.product([env], [maker], *axes)

    for env, maker, *values in itertools.chain.from_iterable(map(with_values, env_axis)):
        shown = {k: value for k, value in zip(block["grid"], values, strict=True) if k != "horizon"}
        point = {key: value.label for key, value in shown.items()}
        plain_point = {key: value.label_without_digest for key, value in shown.items()}
        names = series(env.label, point), series(env.label_without_digest, plain_point)

        changes = _merged([value.changes for value in values], block["env_kwargs"])
        draw = changes.pop("instances", block.get("instances"))
        tuned = {key: changes.pop(key) for key in list(changes) if key.startswith("agents.")}
        keywords = _keywords(block["env_kwargs"], changes, home)
        draw = permitted(draw, names_code(draw))
        arguments = maker, agents, keywords, block.get("notion"), draw, _parameters(agents, tuned)
        yield GridCell(*names, point, seeds, partial(Experiment, *arguments))


def _axis(key: str, given: list[Any], keywords: tuple[str, ...]) -> list[_Value]:
    """The values of one key. {gap = 0.1, means = [0.6, 0.5]} has the label 0.1, and sets means.

    A label that is one of the environment's `keywords` is set too.
    """
    if key in COLUMNS and key not in KEYWORDS:
        raise ValueError(f"{key} can't be a key of the grid, since the results have such a column")
    values, changes = [], []
    for value in given:
        if isinstance(value, Mapping) and key in value:
            values.append(value[key])
            changes.append({k: each for k, each in value.items() if k != key or key in keywords})
        else:
            values.append(value)
            changes.append({key: value})
    descriptions = list(map(_description, values))
    return list(map(_Value, _labels(values, descriptions), descriptions, changes))


def _description(value: Any) -> Any:
    """A number or a string as it is, and all else as JSON, in which a table is "<ndarray>"."""
    if isinstance(form := json_form(value), int | float) or isinstance(value, str):
        return form
    return json.dumps(form, ensure_ascii=False)


def _labels(values: list[Any], descriptions: list[Any]) -> list[Any]:
    """The descriptions, with a digest of the value added to each that doesn't identify it.

    A function is identified by its name, unless another on the axis has the same.
    """
    labels = []
    for value, description in zip(values, descriptions, strict=True):
        is_named = hasattr(value, "__name__") and descriptions.count(description) == 1
        if is_named or isinstance(value, str) or is_complete(form := json_form(value)):
            labels.append(description)
        else:
            digest = fingerprint(np.asarray(value) if hasattr(value, "__array__") else value)[:8]
            is_bare = isinstance(form, str)  # as "<ndarray>" is
            labels.append(f"{form[:-1]} {digest}>" if is_bare else f"{description} {digest}")
    return labels


def _merged(by_axis: list[dict[str, Any]], env_kwargs: dict[str, Any]) -> dict[str, Any]:
    """All that a cell's values set. Nothing may be set twice."""
    changes: dict[str, Any] = {}
    for key, value in (item for each in by_axis for item in each.items()):
        if key in env_kwargs or key in changes:
            places = "twice in grid" if key in changes else "in both grid and env_kwargs"
            raise ValueError(f"{key} is {places}; keep one")
        changes[key] = value
    return changes


def _keywords(env_kwargs: dict[str, Any], changes: dict[str, Any], home: Path) -> dict[str, Any]:
    """A cell's `env_kwargs`. A key such as "fidelity.period" sets one field of a keyword."""
    keywords = env_kwargs | {key: value for key, value in changes.items() if "." not in key}
    for key, value in changes.items():
        keyword, dot, field = key.partition(".")
        if dot:
            keywords[keyword] = _with_field(key, keywords.get(keyword), field, value)
    if isinstance(source := keywords.get("base_rewards"), Mapping) and "path" in source:
        check_parameters("base_rewards", load_rewards, source.keys() - {"path"})
        path = home / os.path.expanduser(str(source["path"]))
        keywords["base_rewards"] = load_rewards(**{**source, "path": path})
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
        'fields in env_kwargs, as in fidelity = {kind = "coupon", bonus = 0.5}. '
        f"For a parameter of an agent, write agents.{key}"
    )


def _parameters(agents: dict[str, AgentSpec] | None, tuned: dict[str, Any]) -> dict[str, Any]:
    """By agent, what the keys "agents.alpha" and "agents.NAME.alpha" set."""
    agents, found = agents or {}, dict[str, dict[str, Any]]()
    for key, value in tuned.items():
        name, _, parameter = key.removeprefix("agents.").rpartition(".")
        takers = (each for each, entry in agents.items() if parameter in _open_parameters(entry))
        if name and name not in agents:  # "ppo" stands for "ppo:steps=4000" too
            short = one_of("agent", name, {each.partition(":")[0]: each for each in agents})
            names = [each for each in agents if each.partition(":")[0] == short]
        else:
            names = [name] if name else list(takers)
        if not names:
            raise ValueError(
                f"grid.{key}: none of the plan's agents has that parameter left to set; to choose "
                f"one yourself, write agents.NAME.{parameter}"
            )
        for name in names:
            found.setdefault(name, {})[parameter] = value
    return found


def _open_parameters(entry: AgentSpec) -> set[str]:
    """The parameters that an agent has and `entry` leaves unset. `paper` and `auto` have none."""
    core: Any = loaded(entry)
    if isinstance(core, str):
        name, fixed = parse_spec(core)
        if name not in ALGORITHMS:
            return rl_parameters(name, fixed) - fixed.keys()
        core = ALGORITHMS[name]
    else:
        core, fixed = getattr(core, "func", core), getattr(core, "keywords", {})
    function, given_first = (core.start, 1) if isinstance(core, Algorithm) else (core, 2)
    return set(list(inspect.signature(function).parameters)[given_first:]) - fixed.keys()


def _as_list(key: str, value: Any) -> list[Any]:
    if isinstance(value, str | Mapping) or not hasattr(value, "__len__") or not len(value):
        raise ValueError(f"{key} must be a list with at least one entry; got {short_repr(value)}")
    _check_count(key, len(value))
    return list(value)


def _as_dict(key: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise ValueError(f"{key} must be a table of keys and values; got {short_repr(value)}")
    return dict(value)
