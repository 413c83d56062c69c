"""Wrappers for the native vector environment, in every autoreset mode."""

from fidelity_gym.wrappers._features import VectorFeatureObservation as FeatureObservation
from fidelity_gym.wrappers._record_regret import VectorRecordRegret as RecordRegret

__all__ = ["FeatureObservation", "RecordRegret"]
