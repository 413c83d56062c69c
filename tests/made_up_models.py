"""Models as users would write them, each with a plain definition of n to check it against."""

import contextlib
import math
from typing import ClassVar, NamedTuple

import numpy as np

from fidelity_gym import models
from fidelity_gym.shapes import Coupon, Linear


class Points(NamedTuple):
    plays: np.ndarray
    memory: np.ndarray

    def advance(self, arm):
        gained = self.plays[arm] + 1
        self.plays[:] = np.maximum(self.plays - 1, 0)
        self.plays[arm] = gained


class Fading(models.Model):
    """A play earns the arm a point, and costs each other arm one. It has all the families."""

    name, History = "fading", Points
    families = "increasing", "decreasing", "coupon", "step", "general"
    presets: ClassVar = {"coupon": lambda *_: Coupon(2), "increasing": lambda *_: Linear()}

    @staticmethod
    def count(earlier, arm, problem):
        points = 0
        for played in earlier:
            points = points + 1 if played == arm else max(points - 1, 0)
        return points + 1


class Machine(NamedTuple):
    plays: np.ndarray
    memory: np.ndarray  # the state, then for each (state, arm) the next state and the arm's plays

    def advance(self, arm):
        n_arms = len(self.plays)
        self.memory[0] = self.memory[1 + 2 * (self.memory[0] * n_arms + arm)]
        for j in range(n_arms):
            self.plays[j] = self.memory[2 + 2 * (self.memory[0] * n_arms + j)]


class Automaton(models.Model):
    """A random finite automaton, which can stand for any rule at all. It claims nothing."""

    name, History = "automaton", Machine

    def __init__(self, seed=0, n_states=4):
        self.seed, self.n_states = seed, n_states

    def tables(self, problem):
        rng, shape = np.random.default_rng(self.seed), (self.n_states, problem.n_arms)
        return rng.integers(self.n_states, size=shape), rng.integers(problem.horizon, size=shape)

    def initial_memory(self, problem):
        return [0, *np.dstack(self.tables(problem)).ravel()]

    def count(self, earlier, arm, problem):
        (successors, plays), state = self.tables(problem), 0
        for played in earlier:
            state = successors[state, played]
        return plays[state, arm] + 1 if len(earlier) else 1


@contextlib.contextmanager
def registered(model):
    models.register(model)
    try:
        yield model
    finally:
        models.unregister(model.name)


class Habits(NamedTuple):
    strength: np.ndarray
    rate: float
    steepness: float

    def bonus(self, arm):
        return 1 / (1 + np.exp(-self.steepness * (self.strength[arm] - 0.5)))

    def advance(self, arm):
        for j in range(len(self.strength)):
            self.strength[j] += self.rate * ((j == arm) - self.strength[j])


class Habit(models.Model):
    """A habit is a moving average of an arm's plays, and pays a logistic function of that."""

    name = "habit"

    def start(self, n_arms, *, rate=0.3, steepness=6.0):
        return Habits(np.zeros(n_arms), rate, steepness)

    @staticmethod
    def paid(earlier, arm, problem):
        rate, steepness = problem.parameters.values()
        ages = [age for age, played in enumerate(reversed(earlier)) if played == arm]
        strength = sum(rate * (1 - rate) ** age for age in ages)
        return 1 / (1 + math.exp(steepness * (0.5 - strength)))


class Tallies(NamedTuple):
    played: np.ndarray  # K×m: whether the arm was played 1, 2, … rounds ago
    weights: np.ndarray

    def bonus(self, arm):
        tally = 0.0
        for age in range(len(self.weights)):
            tally += self.weights[age] * self.played[arm, age]
        return tally * (arm + 1)

    def advance(self, arm):
        for j in range(len(self.played)):
            for age in range(len(self.weights) - 1, 0, -1):
                self.played[j, age] = self.played[j, age - 1]
            self.played[j, 0] = 1 if j == arm else 0


class Tally(models.Model):
    """A weighted count of the arm's recent plays. It has few states, however long the episode."""

    name = "tally"

    def start(self, n_arms, *, weights=(1.0, -2.0, 0.5)):
        return Tallies(np.zeros((n_arms, len(weights)), np.int64), weights)

    @staticmethod
    def paid(earlier, arm, problem):
        recent = zip(problem.parameters["weights"], reversed(earlier), strict=False)
        return (arm + 1) * sum(weight for weight, played in recent if played == arm)
