"""Gymnasium environments for bandits with fidelity rewards. Importing this registers them."""

from fidelity_gym import models, regret, rewards, shapes, wrappers
from fidelity_gym._core.released import keep_old_paths
from fidelity_gym.envs.presets import PRESETS as _PRESETS
from fidelity_gym.problem import Problem
from fidelity_gym.rewards import load_rewards

__version__ = "0.4.0"

__all__ = [
    "ENV_IDS",
    "Problem",
    "load_rewards",
    "models",
    "regret",
    "rewards",
    "shapes",
    "wrappers",
]

ENV_IDS: tuple[str, ...]
"""The ids that `gymnasium.make` accepts, including those of the models registered so far."""


def __getattr__(name: str) -> tuple[str, ...]:
    if name == "ENV_IDS":
        return tuple(_PRESETS)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


keep_old_paths()
