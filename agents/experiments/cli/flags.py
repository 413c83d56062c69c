"""From the text of the command line's flags to Python values."""

import csv
import inspect
import json
import re
from argparse import Namespace
from collections.abc import Callable
from typing import Any

from agents.experiments.cli import show
from agents.experiments.usercode.loading import load_function, split_reference
from fidelity_gym import load_rewards
from fidelity_gym._core import parse_value


def line_up(texts: list[str] | None) -> list[str] | None:
    return None if texts is None else _items(",".join(texts))


def _items(text: str) -> list[str]:
    # A comma starts a new item, unless it starts a parameter or lies inside brackets.
    items = re.split(r",(?!\s*\w+\s*=|[^\[\]]*\])", text)
    return [item.strip() for item in items if item.strip()]


def notion(text: str | None) -> str | list[str] | None:
    return _items(text) if text and "," in text else text


def env_kwargs(arguments: Namespace) -> dict[str, Any]:
    """The environment's keywords. If they include a table, this prints how it was read."""
    readers: dict[str, Callable[[str], Any]] = {
        "horizon": parse_value,
        "n_arms": parse_value,
        "window": parse_value,
        "means": lambda text: _form(text) if ":" in text else list_or_value(text),
        "noise": _forms,
        "reward_range": list_or_value,
        "fidelity": _form,
    }
    given = {name: value for name, value in vars(arguments).items() if value is not None}
    keywords = {name: read(given[name]) for name, read in readers.items() if name in given}
    for setting in given.get("set", ()):
        name, equals, text = setting.partition("=")
        if not equals:
            raise ValueError(f"--set takes NAME=VALUE, as in retention=0.5; got {setting!r}")
        keywords[name.strip()] = list_or_value(text)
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
        show(f"Read {given['rewards']}: {table.describe()}\n")
    elif options:
        raise ValueError(f"--{next(iter(options)).replace('_', '-')} needs --rewards FILE")
    return keywords


def list_or_value(text: str) -> Any:
    if "," in text and not text.lstrip().startswith("["):
        return [parse_value(item.strip()) for item in text.split(",") if item.strip()]
    return parse_value(text)


def _form(text: str) -> Any:
    """A shape, a noise or an adversary: JSON is parsed, and "coupon:period=5" is left as it is."""
    if text.lstrip().startswith(("{", "[")):
        try:
            return json.loads(text)
        except ValueError as error:
            raise ValueError(f"{text!r} is not valid JSON: {error}") from None
    return text


def _forms(text: str) -> Any:
    """As `_form`, or a list of them, as in "bernoulli,gaussian:sd=1,clip=false"."""
    form = _form(text)
    return items if isinstance(form, str) and len(items := _items(form)) > 1 else form


def _adversary(text: str) -> Any:
    reference = split_reference(text) if ".py" in text else None
    return load_function(*reference[:2]) if reference else _form(text)
