"""The description of an experiment, as JSON: what `experiment.json` holds."""

import contextlib
import functools
import hashlib
import platform
from importlib import metadata
from typing import Any

import numpy as np

from agents.experiments.running.experiment import Experiment
from fidelity_gym._core import Floats, Form, Game, brief

Header = dict[str, Any]

_PACKAGES = "fidelity-gym", "gymnasium", "numpy", "numba", "stable-baselines3", "torch"


def describe(experiment: Experiment, seeds: list[int]) -> Header:
    return {
        "settings": settings(experiment),
        "env_kwargs": plain(experiment.env_kwargs),
        "agents": {
            name: {
                "given": plain(experiment.entries[name]),
                "note": each.note,
                "knows_more": each.knows_more,
                "fingerprint": each.fingerprint,
            }
            for name, each in experiment.recipes.items()
        },
        "seeds": seeds,
        "curve_rounds": experiment.curve_rounds.tolist(),
        "play_rounds": experiment.play_rounds.tolist(),
        "versions": [versions()],
    }


def settings(experiment: Experiment) -> dict[str, Any]:
    """All that must agree for runs to be compared. It is taken from what the keywords came to."""
    game = experiment.game
    return {
        "env": experiment.env_id,
        "horizon": game.problem.horizon,
        "n_arms": game.problem.n_arms,
        "fidelity": _digest(game.problem.fidelity),
        "base_rewards" if game.adversarial else "means": _source(game),
        "noise": plain(game.noise),
        "arm_names": list(game.arm_names),
        "notion": experiment.notion,
    }


def plain(value: Any) -> Any:
    """`value` as JSON. What is large or has no JSON form is only described."""
    if isinstance(value, Form):
        return plain(value.to_json())
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic) and value.size <= 100:
        return plain(value.tolist())
    if isinstance(value, list | tuple) and len(value) <= 100:
        return [plain(item) for item in value]
    if isinstance(value, str | int | float | None):
        return value
    return f"<{getattr(value, '__name__', type(value).__name__)}>"


def difference(stored: dict[str, Any], asked: dict[str, Any]) -> str:
    """What differs between two dicts, in words; empty if nothing does."""
    return "; ".join(
        f"{key} is {brief(stored.get(key))} there and {brief(asked.get(key))} here"
        for key in stored | asked
        if stored.get(key) != asked.get(key)
    )


def series_difference(stored: Header, asked: Header) -> str:
    """What differs between two cells, apart from the horizon and what follows from it."""
    shared = stored["agents"].keys() & asked["agents"].keys()

    def identity(header: Header) -> dict[str, Any]:
        agents = {f"the agent {n!r}": header["agents"][n] | {"note": ""} for n in shared}
        played = {key: header["settings"][key] for key in ("env", "notion")}
        return played | header["env_kwargs"] | agents | {"horizon": None}

    return difference(identity(stored), identity(asked))


@functools.cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found


def _source(game: Game) -> Any:
    if isinstance(game.source, np.ndarray) and not game.adversarial:
        return game.source[0].tolist()
    if isinstance(game.source, np.ndarray) or game.source.kind == "function":
        # A user's function is known by the table that it gives for one seed.
        return _digest(game.first_episode(0).levels)
    return plain(game.source)


def _digest(array: Floats) -> str:
    return "sha256:" + hashlib.sha256(array.data).hexdigest()[:16]
