from . import compiled, experiments
from ._registry import make, names
from ._runtime.agent import Agent
from ._runtime.batched import BatchedAgent, BatchGenerator

__all__ = ["Agent", "BatchGenerator", "BatchedAgent", "compiled", "experiments", "make", "names"]
