"""Gymnasium environments for bandits with fidelity rewards. Importing this registers them."""

import gymnasium

from fidelity_gym import regret, rewards, shapes, wrappers
from fidelity_gym._core.released import keep_old_paths
from fidelity_gym.envs.presets import PRESETS as _PRESETS
from fidelity_gym.problem import Problem
from fidelity_gym.rewards import load_rewards

__all__ = ["ENV_IDS", "Problem", "load_rewards", "regret", "rewards", "shapes", "wrappers"]

ENV_IDS = tuple(_PRESETS)
"""The ids that `gymnasium.make` accepts."""

keep_old_paths()

for _id in ENV_IDS:
    gymnasium.register(
        _id,
        entry_point="fidelity_gym.envs:FidelityEnv",
        vector_entry_point="fidelity_gym.envs:FidelityVectorEnv",
        kwargs={"preset": _id},
        # The environment checks the order of calls itself, and these wrappers slow every step.
        order_enforce=False,
        disable_env_checker=True,
    )
