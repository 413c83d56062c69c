"""Means that are drawn again for each episode."""

from dataclasses import dataclass

from fidelity_gym._core.checks import Floats, number
from fidelity_gym._core.random import Draws
from fidelity_gym.problem import Problem
from fidelity_gym.rewards.adversaries import Adversary


class DrawnMeans(Adversary):
    """Means that are uniform on [low, high]. They are drawn as a table of one row."""

    low: float
    high: float

    def tables(self, problem: Problem, draws: Draws) -> Floats:
        return self.low + (self.high - self.low) * draws.uniform(0, 1, problem.n_arms)


@dataclass(frozen=True)
class Uniform(DrawnMeans):
    """For `means`: at each reset, every arm's mean is drawn uniformly from [low, high]."""

    kind = "uniform"
    low: float = 0.0
    high: float = 1.0

    def __post_init__(self) -> None:
        low = number("low", self.low)
        self._keep(low=low, high=number("high", self.high, low))


@dataclass(frozen=True)
class RandomMeans(DrawnMeans):
    """What `means="random"` stands for."""

    kind, low, high = "random", 0.1, 0.9


MEANS = (RandomMeans, Uniform)
