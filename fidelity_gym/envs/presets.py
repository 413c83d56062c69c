"""The defaults that all ids share. Each model gives the default fidelity of its own ids."""

import numpy as np

from fidelity_gym._core.checks import Floats
from fidelity_gym.models._registry import PRESETS, Preset
from fidelity_gym.rewards import Switching

__all__ = ["ADVERSARY", "HORIZON", "N_ARMS", "PRESETS", "Preset", "default_means"]

HORIZON = 1_000
N_ARMS = 3
ADVERSARY = Switching()


def default_means(n_arms: int) -> Floats:
    return np.linspace(0.65, 0.35, n_arms)
