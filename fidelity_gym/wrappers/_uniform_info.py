"""Infos of one form, for libraries that store them in arrays."""

import copy
from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs

from fidelity_gym._core.checks import unwrapped_env
from fidelity_gym.envs import FidelityEnv


class UniformInfo(gymnasium.Wrapper, RecordConstructorArgs):
    """Gives the infos of `reset` and `step` the same keys, as TorchRL and Minari need.

    A reset's info gains `base_reward`, `fidelity_reward` and `base_rewards`, all zero. Each step's
    repeats that of the last reset, which holds `means` if the rewards are stochastic.
    """

    def __init__(self, env: gymnasium.Env[Any, Any]) -> None:
        RecordConstructorArgs.__init__(self)
        gymnasium.Wrapper.__init__(self, env)
        self._n_arms = unwrapped_env(env, FidelityEnv).problem.n_arms
        self._reset_info: dict[str, Any] = {}

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._reset_info = copy.deepcopy(info)  # Gymnasium wants no two infos to share an array
        unplayed = {"base_reward": 0.0, "fidelity_reward": 0.0}
        return observation, unplayed | {"base_rewards": np.zeros(self._n_arms)} | info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated, truncated, copy.deepcopy(self._reset_info) | info
