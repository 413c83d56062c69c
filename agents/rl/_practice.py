"""The environment that policies train on. It adds nothing that a player couldn't work out."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from scipy.optimize import isotonic_regression

from fidelity_gym import Problem

Step = tuple[Any, Any, Any, Any, dict[str, Any]]

_FORGIVEN_UNTIL, _OWED_FROM = 0.05, 0.3
"""Shares of the training steps."""


class Advances(VectorWrapper):
    """Potential-based shaping that pays bonuses in advance.

    A play is paid the slope of the least concave function above F_j, so a bonus that builds up
    shows at once. The potential is what has been advanced on the plays that still count. A player
    who breaks a streak pays that back, and what is left is collected as the horizon nears, so an
    episode's total is unchanged. Only early in training are broken streaks forgiven: random play
    never holds one long enough to see it pay.
    """

    def __init__(self, env: VectorEnv, problem: Problem, steps: int) -> None:
        super().__init__(env)
        self._problem, self._steps, self._taken = problem, steps, 0
        reached = problem.fidelity[:, : problem.window]
        slopes = [isotonic_regression(f, increasing=False).x for f in reached]
        self._advanced = np.pad(np.cumsum(slopes - reached, axis=1), ((0, 0), (1, 0)))

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observations, info = self.env.reset(seed=seed, options=options)
        self._plays = self._problem.rules.plays(observations)
        self._owed = self._potential(self._plays, observations)
        return observations, info

    def step(self, actions: Any) -> Step:
        observations, rewards, *rest = self.env.step(actions)
        self._taken += self.num_envs
        plays = self._problem.rules.plays(observations)
        owed = self._potential(plays, observations)
        rewards = rewards + owed - self._owed
        if forgiven := np.interp(self._taken / self._steps, (_FORGIVEN_UNTIL, _OWED_FROM), (1, 0)):
            unbroken = self._plays + np.eye(self._problem.n_arms, dtype=np.int64)[actions]
            rewards += forgiven * (self._potential(unbroken, observations) - owed)
        self._plays, self._owed = plays, owed
        return observations, rewards, *rest  # type: ignore[return-value]

    def _potential(self, plays: np.ndarray, observations: Any) -> np.ndarray:
        elapsed = observations["counts"].sum(axis=1) / self._problem.horizon
        return (1 - elapsed**4) * self._advanced[np.arange(self._problem.n_arms), plays].sum(axis=1)


class Staggered(VectorWrapper):
    """Cuts each copy's first episode at another round.

    Copies in step would show a rollout one stretch of the episode, and the network would forget
    the others.
    """

    def __init__(self, env: VectorEnv, horizon: int) -> None:
        super().__init__(env)
        self._cuts = np.arange(1, self.num_envs + 1) * horizon // self.num_envs
        self._round = 0

    def step(self, actions: Any) -> Step:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        self._round += 1
        return observations, rewards, terminated, truncated | (self._cuts == self._round), info


class Centred(VectorWrapper):
    """Subtracts each step's mean reward, so that the critic needn't learn the clock."""

    def step(self, actions: Any) -> Step:
        observations, rewards, *rest = self.env.step(actions)
        return observations, rewards - rewards.mean(), *rest  # type: ignore[return-value]
