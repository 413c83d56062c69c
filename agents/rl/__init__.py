"""Stable-Baselines3's algorithms as bandit agents. docs/rl.md is the manual."""

try:
    import stable_baselines3  # noqa: F401
except ModuleNotFoundError as error:
    raise ImportError(
        'the RL agents need Stable-Baselines3; run pip install ".[rl]" in the clone, or '
        "pip install stable-baselines3 sb3-contrib"
    ) from error

from agents.rl._networks import ArmActorCritic, PooledActorCritic
from agents.rl._policy import Policy, train
from agents.rl._saved import SB3Agent
from agents.rl._scoring import RegretCallback
from agents.rl._training_wrappers import BonusShaping, RegretShaping
from agents.rl._vec_env import FidelityVecEnv

__all__ = [
    "ArmActorCritic",
    "BonusShaping",
    "FidelityVecEnv",
    "Policy",
    "PooledActorCritic",
    "RegretCallback",
    "RegretShaping",
    "SB3Agent",
    "train",
]
