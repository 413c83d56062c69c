"""Models as users would write them, each with a plain definition of n to check it against."""

import contextlib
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
