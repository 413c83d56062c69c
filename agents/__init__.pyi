from . import compiled, experiments
from ._agent import Agent
from ._registry import make, names

__all__ = ["Agent", "compiled", "experiments", "make", "names"]
