"""The description of an experiment, as JSON: what `experiment.json` holds."""

import contextlib
import functools
import json
import platform
from importlib import metadata
from typing import Any

import numpy as np

from agents.experiments.setup.describing import is_complete, json_form
from agents.experiments.setup.environments import is_unwrapped
from agents.experiments.setup.experiment import Experiment
from fidelity_gym import ENV_IDS
from fidelity_gym._core import Floats, brief
from fidelity_gym.envs import KEYWORDS

Header = dict[str, Any]

_PACKAGES = "fidelity-gym", "gymnasium", "numpy", "numba", "stable-baselines3", "torch"


def describe(experiment: Experiment, seeds: list[int]) -> Header:
    described = {
        "settings": experiment.settings,
        "env_kwargs": json_form(experiment.env_kwargs),
        "agents": experiment.agents,
    }
    if preset := _preset(experiment):
        described["preset"] = preset
    if experiment.lists_notions:
        described["notions"] = experiment.notions
    return json.loads(json.dumps(described)) | {
        "seeds": seeds,
        "curve_rounds": experiment.curve_rounds.tolist(),
        "play_rounds": experiment.play_rounds.tolist(),
        "versions": [versions()],
    }


def arrays(experiment: Experiment) -> dict[str, Floats]:
    """The keywords that JSON can't hold, as the arrays that they came to. A replay needs them."""
    game, problem = experiment.game, experiment.game.problem
    given = (_preset(experiment) or {}).get("env_kwargs") or json_form(experiment.env_kwargs)
    found = {}
    if not is_complete(given.get("fidelity")):
        plays = np.arange(problem.window or problem.horizon)
        found["fidelity"] = problem.fidelity.take(plays, axis=1, mode="clip")
    source = "base_rewards" if game.adversarial else "means"
    if game.fixed and not is_complete(given.get(source)):
        found[source] = game.base(game.first_episode(0))
    return found


def _preset(experiment: Experiment) -> dict[str, Any] | None:
    """The id of ours, and its keywords, that a user's plain environment comes down to."""
    spec = experiment.env.unwrapped.spec
    given = spec.kwargs if spec else {}
    is_ours = "setting" not in experiment.settings
    if is_ours or given.get("preset") not in ENV_IDS or not is_unwrapped(experiment.env):
        return None
    keywords = {name: value for name, value in given.items() if name in KEYWORDS}
    return {"env": given["preset"], "env_kwargs": json_form(keywords)}


def describe_changes(stored: dict[str, Any], asked: dict[str, Any]) -> str:
    """What differs between two dicts, in words; empty if nothing does."""
    return "; ".join(
        f"{key} is {brief(stored.get(key))} there and {brief(asked.get(key))} here"
        for key in stored | asked
        if stored.get(key) != asked.get(key)
    )


def series_difference(stored: Header, asked: Header) -> str:
    """What differs between two cells, apart from the horizon and what follows from it."""

    def identity(header: Header) -> dict[str, Any]:
        settings = header["settings"]
        played = {key: settings.get(key) for key in ("env", "notion", "setting", "wrappers")}
        draw = settings.get("instances", "").partition(" ")[0] or None
        return played | header.get("env_kwargs", {}) | {"instances": draw, "horizon": None}

    return describe_changes(identity(stored), identity(asked))


@functools.cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found
