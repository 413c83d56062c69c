"""Wrappers for the single environment. `wrappers.vector` has those for the vector one."""

from fidelity_gym.wrappers import vector
from fidelity_gym.wrappers._features import (
    BatchFeatures,
    FeatureObservation,
    feature_space,
    features,
)
from fidelity_gym.wrappers._record_regret import RecordRegret
from fidelity_gym.wrappers._uniform_info import UniformInfo

__all__ = [
    "BatchFeatures",
    "FeatureObservation",
    "RecordRegret",
    "UniformInfo",
    "feature_space",
    "features",
    "vector",
]
