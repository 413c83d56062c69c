"""Wrappers for the single environment. `wrappers.vector` has those for the vector one."""

from fidelity_gym.wrappers import vector
from fidelity_gym.wrappers._features import FeatureObservation
from fidelity_gym.wrappers._record_regret import RecordRegret

__all__ = ["FeatureObservation", "RecordRegret", "vector"]
