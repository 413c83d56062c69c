"""The environments, which users reach through `gymnasium.make` and `gymnasium.make_vec`."""

from fidelity_gym.envs.keywords import KEYWORDS, keywords_of
from fidelity_gym.envs.presets import PRESETS
from fidelity_gym.envs.single import FidelityEnv
from fidelity_gym.envs.vector import FidelityVectorEnv

__all__ = ["KEYWORDS", "PRESETS", "FidelityEnv", "FidelityVectorEnv", "keywords_of"]
