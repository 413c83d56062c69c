from . import compiled, experiments
from ._registry import make, names
from ._runtime.agent import Agent

__all__ = ["Agent", "compiled", "experiments", "make", "names"]
