"""Where base rewards come from: noise around means, adversaries, and users' tables."""

from fidelity_gym.rewards.adversaries import (
    ADVERSARIES,
    Drift,
    Lottery,
    Periodic,
    RandomWalk,
    Switching,
    TwoCase,
)
from fidelity_gym.rewards.means import Uniform
from fidelity_gym.rewards.noise import Bernoulli, Beta, Gaussian, Resampled
from fidelity_gym.rewards.tables import RewardTable, load_rewards

__all__ = [
    "ADVERSARIES",
    "Bernoulli",
    "Beta",
    "Drift",
    "Gaussian",
    "Lottery",
    "Periodic",
    "RandomWalk",
    "Resampled",
    "RewardTable",
    "Switching",
    "TwoCase",
    "Uniform",
    "load_rewards",
]
