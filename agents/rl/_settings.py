"""The settings, tuned on the presets at T = 200, and the checks on a user's own.

They depend only on the public problem. docs/rl.md lists them.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from fidelity_gym import Problem
from fidelity_gym._core import number, one_of, positive, whole

Settings = dict[str, Any]

_TRAINED: dict[str, Settings] = {
    "ppo": {
        "steps": 400_000,
        "n_envs": 100,
        "n_steps": 50,
        "learning_rate": 0.01,
        "gamma": 0.9,
        "gae_lambda": 0.8,
        "ent_coef": 0.1,
        "batch_size": 1000,
        "n_epochs": 2,
    },
    "a2c": {
        "steps": 400_000,
        "n_envs": 100,
        "n_steps": 10,
        "learning_rate": 0.01,
        "gamma": 0.95,
        "gae_lambda": 0.9,
        "ent_coef": 0.1,
    },
    "dqn": {
        "steps": 100_000,
        "n_envs": 100,
        "n_steps": 5,
        "learning_rate": 0.003,
        "gamma": 0.93,
        "batch_size": 256,
        "train_freq": 1,
        "learning_starts": 100,
        "target_update_interval": 2000,
        "exploration_fraction": 0.5,
    },
}
_TRAINED_BY_FAMILY: dict[tuple[str, str, str], Settings] = {
    ("ppo", "loyalty", "increasing"): {"steps": 600_000},
    ("dqn", "loyalty", "increasing"): {"steps": 150_000},
    # The arms nearly tie, and an entropy bonus would leave the likeliest one to chance.
    ("ppo", "loyalty", "decreasing"): {"n_steps": 25, "batch_size": 1250, "ent_coef": 0.0},
    # Long streaks must be stumbled on before the policy settles on the best base mean.
    ("ppo", "subscription", "increasing"): {"steps": 1_000_000, "gamma": 0.96, "ent_coef": 0.15},
}
_META: dict[str, Settings] = {
    "ppo": {"steps": 800_000, "learning_rate": 0.003, "gamma": 0.96, "ent_coef": 0.05},
    "a2c": {"ent_coef": 0.05},
    "dqn": {"steps": 150_000},
}
# Under increasing loyalty a play raises all later bonuses a little, which a young critic misses.
_WHOLE_RETURNS = {"n_steps": 200, "gamma": 1.0, "gae_lambda": 1.0, "ent_coef": 0.05}
_LONG_VIEW: dict[str, Settings] = {
    "ppo": _WHOLE_RETURNS | {"learning_rate": 0.01},
    "a2c": _WHOLE_RETURNS | {"n_envs": 50},
    "dqn": {"n_steps": 10, "gamma": 1.0, "target_update_interval": 1000},
}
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
    "steps": _COUNT,
    "n_envs": _COUNT,
    "n_steps": _COUNT,
    "learning_rate": _SHARE,
    "gamma": number,
    "gae_lambda": number,
    "ent_coef": number,
    "batch_size": partial(whole, low=2),
    "n_epochs": _COUNT,
    "train_freq": _COUNT,
    "learning_starts": _COUNT,
    "target_update_interval": _COUNT,
    "exploration_fraction": _SHARE,
}


def checked_settings(name: str, protocol: str, problem: Problem, given: Settings) -> Settings:
    """The shipped settings, with those `given` in their place."""
    settings = _shipped(name, protocol, problem) | {"train_seed": 0}
    for key, value in given.items():
        one_of(f"{protocol} {name} parameter", key, settings)
        settings[key] = _CHECKS[key](key, value)
    if name != "dqn":
        # Advantages are standardised within a rollout, and one alone has no spread.
        whole("n_steps", settings["n_steps"], low=2)
    if protocol != "online":
        # SB3 finishes the rollout that it has begun, and the label must count those steps.
        rollout = settings["n_envs"] * settings["train_freq" if name == "dqn" else "n_steps"]
        settings["steps"] += -settings["steps"] % rollout
    return settings


def _shipped(name: str, protocol: str, problem: Problem) -> Settings:
    if protocol == "online":
        return _ONLINE[name]
    family = problem.model, problem.family
    changes = _META[name] if protocol == "meta" else _TRAINED_BY_FAMILY.get((name, *family), {})
    long_view = _LONG_VIEW[name] if family == ("loyalty", "increasing") else {}
    settings = _TRAINED[name] | changes | long_view
    # Longer episodes need more steps to be seen as often, but a default must end in minutes.
    return settings | {"steps": settings["steps"] * min(max(problem.horizon, 200), 1000) // 200}
