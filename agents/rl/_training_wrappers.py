"""Wrappers that make training easier. They use only what a player is allowed to know."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from scipy.optimize import isotonic_regression

from fidelity_gym import Problem

Step = tuple[Any, Any, Any, Any, dict[str, Any]]

_WARM_UP = 0.05, 0.3
"""The shares of the training between which the penalty for breaking a streak is phased in."""


class BonusShaping(VectorWrapper):
    """Potential-based reward shaping, for models in which n counts an arm's own plays.

    The potential is Φ = (1 − (t/T)⁴) Σ_j [G_j(n_j) − F_j(n_j)], where n_j is arm j's count, F_j its
    cumulative bonus and G_j the concave envelope of F_j. A bonus that takes many plays to build up
    is thus seen from the first. Φ is 0 at both ends, so an episode's total reward is unchanged.

    Φ drops when a switch lowers another arm's count. That penalty is left out early in training,
    because a random policy switches too often ever to see a long streak pay.
    """

    def __init__(self, env: VectorEnv, problem: Problem, steps: int) -> None:
        super().__init__(env)
        self._problem, self._total_steps, self._steps_taken = problem, steps, 0
        bonuses = problem.fidelity[:, : problem.max_count]
        envelope_slopes = [isotonic_regression(f, increasing=False).x for f in bonuses]
        self._envelope_gap = np.pad(np.cumsum(envelope_slopes - bonuses, axis=1), ((0, 0), (1, 0)))

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observations, info = self.env.reset(seed=seed, options=options)
        self._plays = self._problem.rules.plays(observations)
        self._last_potential = self._potential(self._plays, observations)
        return observations, info

    def step(self, actions: Any) -> Step:
        observations, rewards, *rest = self.env.step(actions)
        self._steps_taken += self.num_envs
        plays = self._problem.rules.plays(observations)
        potential = self._potential(plays, observations)
        rewards = rewards + potential - self._last_potential
        if share_left_out := np.interp(self._steps_taken / self._total_steps, _WARM_UP, (1, 0)):
            without_losses = self._plays + np.eye(self._problem.n_arms, dtype=np.int64)[actions]
            rewards += share_left_out * (self._potential(without_losses, observations) - potential)
        self._plays, self._last_potential = plays, potential
        return observations, rewards, *rest  # type: ignore[return-value]

    def _potential(self, plays: np.ndarray, observations: Any) -> np.ndarray:
        elapsed = observations["counts"].sum(axis=1) / self._problem.horizon
        gaps = self._envelope_gap[np.arange(self._problem.n_arms), plays]
        return (1 - elapsed**4) * gaps.sum(axis=1)


class StaggeredStarts(VectorWrapper):
    """Truncates each copy's first episode at a different round.

    Otherwise all copies would be at the same round, and each update would fit the network to one
    part of the episode at the expense of the others.
    """

    def __init__(self, env: VectorEnv, horizon: int) -> None:
        super().__init__(env)
        self._cuts = np.arange(1, self.num_envs + 1) * horizon // self.num_envs
        self._round = 0

    def step(self, actions: Any) -> Step:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        self._round += 1
        return observations, rewards, terminated, truncated | (self._cuts == self._round), info


class CentredRewards(VectorWrapper):
    """Subtracts the copies' mean reward, so that values don't grow with the rounds left."""

    def step(self, actions: Any) -> Step:
        observations, rewards, *rest = self.env.step(actions)
        return observations, rewards - rewards.mean(), *rest  # type: ignore[return-value]
