"""From the text of the command line's flags to Python values."""

import csv
import inspect
import json
import re
import runpy
from argparse import Namespace
from collections.abc import Callable
from typing import Any

from fidelity_gym import load_rewards
from fidelity_gym._core import parse_value


def line_up(texts: list[str] | None) -> list[str] | None:
    if texts is None:
        return None
    # A comma starts a new agent, unless it starts a parameter or lies inside brackets.
    names = re.split(r",(?!\s*\w+\s*=|[^\[\]]*\])", ",".join(texts))
    return [name.strip() for name in names if name.strip()]


def env_kwargs(arguments: Namespace) -> dict[str, Any]:
    readers: dict[str, Callable[[str], Any]] = {
        "horizon": parse_value,
        "n_arms": parse_value,
        "means": list_or_value,
        "noise": _form,
        "fidelity": _form,
    }
    given = {name: value for name, value in vars(arguments).items() if value is not None}
    keywords = {name: read(given[name]) for name, read in readers.items() if name in given}
    options = {
        name: given[name] for name in inspect.signature(load_rewards).parameters if name in given
    }
    if "rewards" in given and "adversary" in given:
        raise ValueError("give --rewards or --adversary, not both")
    if "adversary" in given:
        keywords["base_rewards"] = _adversary(given["adversary"])
    if "rewards" in given:
        if "columns" in options:
            options["columns"] = next(csv.reader([options["columns"]], skipinitialspace=True))
        keywords["base_rewards"] = table = load_rewards(given["rewards"], **options)
        print(f"Read {given['rewards']}: {table.describe()}\n")
    elif options:
        raise ValueError(f"--{next(iter(options)).replace('_', '-')} needs --rewards FILE")
    return keywords


def list_or_value(text: str) -> Any:
    if "," in text and not text.lstrip().startswith("["):
        return [parse_value(item.strip()) for item in text.split(",") if item.strip()]
    return parse_value(text)


def _form(text: str) -> Any:
    if text.lstrip().startswith(("{", "[")):
        try:
            return json.loads(text)
        except ValueError as error:
            raise ValueError(f"{text!r} is not valid JSON: {error}") from None
    return text


def _adversary(text: str) -> Any:
    path, _, name = text.rpartition(":")
    if text.endswith(".py"):
        raise ValueError(f"name the function too, as in --adversary {text}:NAME")
    if not path.endswith(".py"):
        return _form(text)
    try:
        function = runpy.run_path(path).get(name)
    except Exception as error:
        raise ValueError(f"running {path} raised {type(error).__name__}: {error}") from error
    if not callable(function):
        raise ValueError(f"{path} defines no function {name!r}")
    return function
