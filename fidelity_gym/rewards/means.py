"""Means that are drawn again for each episode."""

from dataclasses import dataclass
from math import inf

import numpy as np

from fidelity_gym._core.checks import Floats, number
from fidelity_gym._core.random import Draws
from fidelity_gym._core.units import spread_over
from fidelity_gym.problem import Problem
from fidelity_gym.rewards.adversaries import Adversary


class DrawnMeans(Adversary):
    """Means that are uniform on [low, high]. They are drawn as a table of one row."""

    low: float
    high: float

    def ends(self, reward_range: tuple[float, float]) -> Floats:
        """The least and the greatest mean, in the problem's own units."""
        return spread_over(reward_range, np.array([self.low, self.high]))

    def tables(self, problem: Problem, draws: Draws) -> Floats:
        return self.low + (self.high - self.low) * draws.uniform(0, 1, problem.n_arms)


@dataclass(frozen=True)
class Uniform(DrawnMeans):
    """For `means`: at each reset, every arm's mean is drawn uniformly from [low, high]."""

    kind = "uniform"
    low: float = 0.0
    high: float = 1.0

    def __post_init__(self) -> None:
        low = number("low", self.low, -inf, inf)
        self._keep(low=low, high=number("high", self.high, low, inf))

    def ends(self, reward_range: tuple[float, float]) -> Floats:
        return np.array([self.low, self.high])

    def levels(self, problem: Problem, draws: Draws) -> Floats:
        return self.tables(problem, draws)


@dataclass(frozen=True)
class RandomMeans(DrawnMeans):
    """What `means="random"` stands for: all but a tenth of `reward_range` at each end."""

    kind, low, high = "random", 0.1, 0.9


MEANS = (RandomMeans, Uniform)
