"""The default settings of each protocol, and the checks on a user's own."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from fidelity_gym import Problem
from fidelity_gym._core import flag, number, one_of, positive, whole

Settings = dict[str, Any]

_COMMON: Settings = {"train_seed": 0, "blind": False}
_SHARED = {
    "steps": 600_000,
    "n_envs": 200,
    "learning_rate": 0.01,
    "shaping": True,
    "train_seeds": 1,
}
# A policy that looks less far ahead, or stops exploring sooner, often settles on a poorer cycle.
_A2C = _SHARED | {
    "n_steps": 10,
    "gamma": 0.98,
    "gae_lambda": 0.7,
    "ent_coef": 0.25,
    "ent_fraction": 0.6,
}
_PPO = _A2C | {"n_steps": 20, "batch_size": 1000, "n_epochs": 2}
_TRAINED: dict[str, Settings] = {
    "ppo": _PPO,
    "recurrent-ppo": _PPO,
    "a2c": _A2C,
    "dqn": _SHARED
    | {
        "steps": 200_000,
        "n_envs": 100,
        "n_steps": 3,
        "gamma": 0.9,
        "batch_size": 256,
        "train_freq": 1,
        "learning_starts": 100,
        "target_update_interval": 2000,
        "exploration_fraction": 0.5,
    },
}
# Exploration pays off only late in an episode, and the random means make returns noisy.
_META: Settings = {"gamma": 0.98, "gae_lambda": 0.8, "ent_coef": 0.05}
# Shaped rewards are small, so a long trace adds little noise, and it shows what exploring gains.
_INSTANCES: Settings = {"n_envs": 400, "gamma": 0.98, "gae_lambda": 0.9, "ent_coef": 0.05}
_ONLINE: dict[str, Settings] = {
    "ppo": {
        "n_steps": 10,
        "learning_rate": 0.03,
        "gamma": 0.5,
        "gae_lambda": 0.8,
        "ent_coef": 0.1,
        "n_epochs": 1,
    },
    "a2c": {
        "n_steps": 10,
        "learning_rate": 0.005,
        "gamma": 0.8,
        "gae_lambda": 0.8,
        "ent_coef": 0.1,
    },
    "dqn": {
        "n_steps": 1,
        "learning_rate": 0.02,
        "gamma": 0.5,
        "batch_size": 32,
        "train_freq": 2,
        "learning_starts": 10,
        "target_update_interval": 20,
        "exploration_fraction": 0.5,
    },
}

_COUNT, _SHARE = partial(whole, low=1), partial(positive, high=1.0)
_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "train_seed": partial(whole, low=0),
    "train_seeds": _COUNT,
    "blind": flag,
    "shaping": flag,
    "steps": _COUNT,
    "n_envs": _COUNT,
    "n_steps": _COUNT,
    "learning_rate": _SHARE,
    "gamma": number,
    "gae_lambda": number,
    "ent_coef": number,
    "ent_fraction": number,
    "batch_size": partial(whole, low=2),
    "n_epochs": _COUNT,
    "train_freq": _COUNT,
    "learning_starts": _COUNT,
    "target_update_interval": _COUNT,
    "exploration_fraction": _SHARE,
}
PARAMETERS = tuple(_CHECKS)


def parameters_of(name: str, protocol: Any) -> set[str]:
    """The names of the parameters that an algorithm has under a protocol."""
    return {"protocol", *_COMMON, *(_ONLINE if protocol == "online" else _TRAINED).get(name, ())}


def checked_settings(name: str, protocol: str, problem: Problem, given: Settings) -> Settings:
    """The default settings, with those `given` in their place."""
    settings = _defaults(name, protocol, problem) | _COMMON
    for key, value in given.items():
        one_of(f"{protocol} {name} parameter", key, settings)
        settings[key] = _CHECKS[key](key, value)
    if name != "dqn":
        # Advantages are standardised within a rollout, and one alone has no spread.
        whole("n_steps", settings["n_steps"], low=2)
    if protocol == "online":
        return settings
    if protocol != "instances":
        settings["shaping"] &= _can_shape(problem, settings["blind"], given.get("shaping", False))
    if "ent_coef" in given and "ent_fraction" not in given:
        settings["ent_fraction"] = 0.0  # A constant, as in SB3.
    # SB3 finishes the rollout that it has begun, and the label must count those steps.
    rollout = settings["n_envs"] * settings["train_freq" if name == "dqn" else "n_steps"]
    return settings | {"steps": math.ceil(settings["steps"] / rollout) * rollout}


def _can_shape(problem: Problem, blind: bool, is_asked: bool) -> bool:
    """Whether `BonusShaping` applies. If it doesn't, asking for it is an error."""
    if is_asked and blind:
        raise ValueError("shaping needs f, which blind hides; leave one of them out")
    if is_asked and not problem.rules.counts_plays:
        raise ValueError(
            "shaping needs a model in which n counts an arm's own plays, unlike the "
            f"{problem.model} model; leave it out"
        )
    return problem.rules.counts_plays and not blind


def _defaults(name: str, protocol: str, problem: Problem) -> Settings:
    if protocol == "online":
        if name not in _ONLINE:
            raise ValueError(f"{name} has no online protocol; use trained or meta")
        return _ONLINE[name]
    changes: Settings = {"meta": _META, "instances": _INSTANCES}.get(protocol, {})
    settings: Settings = {key: changes.get(key, value) for key, value in _TRAINED[name].items()}
    # Steps grow with T from 1,000 to 10,000, and no further, so that training ends in minutes.
    return settings | {"steps": settings["steps"] * min(max(problem.horizon, 1000), 10_000) // 1000}
