"""Keywords and package versions as JSON."""

import contextlib
import functools
import platform
from importlib import metadata
from typing import Any

import numpy as np

from fidelity_gym._core import Form

_PACKAGES = "fidelity-gym", "gymnasium", "numpy", "numba", "stable-baselines3", "torch"


def json_form(value: Any) -> Any:
    """`value` as JSON. What is large or has no JSON form is only named, in angle brackets.

    Examples:
        >>> json_form({"means": np.array([0.5, 0.25]), "fidelity": lambda n: 1 / n})
        {'means': [0.5, 0.25], 'fidelity': '<<lambda>>'}
    """
    if isinstance(value, Form):
        return json_form(value.to_json())
    if isinstance(value, dict):
        return {str(key): json_form(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic) and value.size <= 100:
        return json_form(value.tolist())
    if isinstance(value, list | tuple) and len(value) <= 100:
        return [json_form(item) for item in value]
    if isinstance(value, str | int | float | None):
        return value
    return f"<{getattr(value, '__name__', type(value).__name__)}>"


def is_complete(form: Any) -> bool:
    """Whether `json_form` left nothing out."""
    if isinstance(form, dict | list):
        return all(map(is_complete, form.values() if isinstance(form, dict) else form))
    return not (isinstance(form, str) and form.startswith("<"))


@functools.cache
def versions() -> dict[str, str]:
    """The versions of Python and of the installed packages that can affect results."""
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found
