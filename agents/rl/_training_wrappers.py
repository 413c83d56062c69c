"""Wrappers that make training easier. They change its rewards and episodes, not what it sees."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from scipy.optimize import isotonic_regression

from fidelity_gym._core import REACH, Outlook, unwrapped_env, whole
from fidelity_gym.envs import FidelityVectorEnv

Step = tuple[Any, Any, Any, Any, dict[str, Any]]

_WARM_UP = 0.05, 0.3
"""The shares of the training between which the penalty for breaking a streak is phased in."""


class BonusShaping(VectorWrapper):
    """Potential-based reward shaping, for models in which n counts an arm's own plays.

    The potential is Φ = (1 − (t/T)⁴) Σ_j [G_j(n_j) − F_j(n_j)], where n_j is arm j's count, F_j its
    cumulative bonus and G_j the concave envelope of F_j. A bonus that takes many plays to build up
    is thus seen from the first. Φ is 0 at both ends, so an episode's total reward is unchanged.

    Φ drops when a switch lowers another arm's count. That penalty is left out early in training,
    because a random policy switches too often ever to see a long streak pay. `steps` is the
    length of the training. All copies must have one problem.
    """

    def __init__(self, env: VectorEnv, steps: int) -> None:
        super().__init__(env)
        self._problem = problem = _copies_of(self).problem
        self._total_steps, self._steps_taken = whole("steps", steps, 1), 0
        if not problem.rules.counts_plays:
            raise ValueError(
                "BonusShaping needs a model in which n counts an arm's own plays, unlike the "
                f"{problem.model} model; use RegretShaping"
            )
        bonuses = problem.fidelity[:, : problem.max_count]
        envelope_slopes = [isotonic_regression(f, increasing=False).x for f in bonuses]
        self._envelope_gap = np.pad(np.cumsum(envelope_slopes - bonuses, axis=1), ((0, 0), (1, 0)))

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        """Reset, and note the potential."""
        observations, info = self.env.reset(seed=seed, options=options)
        self._plays = self._problem.rules.plays(observations)
        self._last_potential = self._potential(self._plays, observations)
        return observations, info

    def step(self, actions: Any) -> Step:
        """Step, and add the change of the potential to the rewards."""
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


class RegretShaping(VectorWrapper):
    """Pays a play its expected reward, less what it costs a player who then stays on the best arm.

    This is potential-based shaping, for any model and for `instances`. The potential Φ is the
    expected reward of staying on the best single arm for the rest of the episode. Where that is
    optimal, each reward is minus the play's regret. An episode's total is its expected reward less
    the first Φ, so the best policy is the same, but neither noise nor an instance's level is left.

    It uses the hidden means, so a policy must not see these rewards as input.
    """

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self._copies, self._outlook = _copies_of(self), Outlook([REACH])
        self._means = np.zeros((self.num_envs, self._copies.problem.n_arms))

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        """Reset, and note the means and the potential."""
        observations, info = self.env.reset(seed=seed, options=options)
        self._has_means = "means" in info  # An adversary's rewards are paid as they come.
        if self._has_means:
            self._means[info["_means"]] = info["means"][info["_means"]]
        self._last_potential = self._potential(observations)
        return observations, info

    def step(self, actions: Any) -> Step:
        """Step, and return the shaped rewards."""
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        if self._has_means:
            rewards = rewards - info["base_reward"] + self._means[range(self.num_envs), actions]
        before, self._last_potential = self._last_potential, self._potential(observations)
        return observations, rewards + self._last_potential - before, terminated, truncated, info

    def _potential(self, observations: Any) -> np.ndarray:
        left = self._copies.problem.horizon - observations["counts"].sum(axis=1)
        staying, _ = self._outlook(self._copies.problems, observations["counts"])
        return left * (self._means + staying[..., 0]).max(axis=1)


def _copies_of(wrapper: VectorWrapper) -> FidelityVectorEnv:
    copies = unwrapped_env(wrapper, FidelityVectorEnv)
    is_plain = wrapper.observation_space == copies.observation_space
    if not is_plain or copies.autoreset_mode is not AutoresetMode.DISABLED:
        raise ValueError(
            f'{type(wrapper).__name__} needs the plain observations and autoreset_mode="Disabled", '
            "as in FidelityVecEnv(..., wrappers=[...])"
        )
    return copies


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
