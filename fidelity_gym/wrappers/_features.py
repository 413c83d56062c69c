"""Flat, scaled observations for neural agents."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from fidelity_gym._checks import Floats
from fidelity_gym._problem import Problem
from fidelity_gym.envs import FidelityEnv, FidelityVectorEnv
from fidelity_gym.envs.interface import Observation, inner

Features = NDArray[np.float32]


def features(problem: Problem, observation: Observation, base_sums: Floats) -> Features:
    """The features of one observation or a batch, given each arm's summed base rewards."""
    counts, streaks = observation["counts"], observation["streaks"]
    blocks = [
        counts / problem.horizon,
        np.log1p(streaks) / np.log1p(problem.horizon),
        streaks > 0,
        problem.next_bonus(counts, streaks),
        np.broadcast_to(problem.average_bonus, counts.shape),
        np.where(counts > 0, base_sums / np.maximum(counts, 1), 0.5),
        1 / np.sqrt(1 + counts),
        1 - counts.sum(axis=-1, keepdims=True) / problem.horizon,
    ]
    return np.concatenate(blocks, axis=-1, dtype=np.float32)


def feature_space(problem: Problem) -> Box:
    zeros = np.zeros(problem.n_arms, np.int64)
    shape = features(problem, {"counts": zeros, "streaks": zeros}, zeros.astype(float)).shape
    return Box(0.0, 1.0, shape, np.float32)


class FeatureObservation(gymnasium.Wrapper, RecordConstructorArgs):
    """Observations as 7K + 1 float32 numbers in [0, 1], all of which a player could work out.

    Seven blocks have one number for each arm:

    1. plays / T
    2. ln(1 + streak) / ln(1 + T)
    3. 1 for the arm played last
    4. the next bonus
    5. the average bonus over the horizon
    6. the mean observed base reward, or 1/2 before the first play
    7. its uncertainty, 1 / √(1 + plays)

    The last number is the share of the rounds that is left.
    """

    def __init__(self, env: gymnasium.Env) -> None:
        self._problem = inner(env, FidelityEnv).problem
        _check_unchanged(env)
        RecordConstructorArgs.__init__(self)
        gymnasium.Wrapper.__init__(self, env)
        self.observation_space = feature_space(self._problem)
        self._base_sums = np.zeros(self._problem.n_arms)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Features, dict[str, Any]]:
        """Reset, and forget the rewards seen."""
        observation, info = self.env.reset(seed=seed, options=options)
        self._base_sums[:] = 0
        return features(self._problem, observation, self._base_sums), info

    def step(self, action: Any) -> tuple[Features, Any, bool, bool, dict[str, Any]]:
        """Step, and return the features."""
        observation, reward, terminated, truncated, info = self.env.step(action)
        self._base_sums += _played(observation) * info["base_reward"]
        observed = features(self._problem, observation, self._base_sums)
        return observed, reward, terminated, truncated, info


class VectorFeatureObservation(VectorWrapper):
    """The vector form of `FeatureObservation`. It converts `info["final_obs"]` too."""

    def __init__(self, env: VectorEnv) -> None:
        self._problem = inner(env, FidelityVectorEnv).problem
        _check_unchanged(env)
        super().__init__(env)
        self.single_observation_space = feature_space(self._problem)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._base_sums = np.zeros((self.num_envs, self._problem.n_arms))

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Features, dict[str, Any]]:
        """Reset, and forget the rewards seen by the copies that restart."""
        observation, info = self.env.reset(seed=seed, options=options)
        return self._features(observation), info

    def step(self, actions: Any) -> tuple[Features, Any, Any, Any, dict[str, Any]]:
        """Step, and return the features."""
        observation, rewards, terminated, truncated, info = self.env.step(actions)
        if "base_reward" in info:
            self._base_sums += _played(observation) * info["base_reward"][:, None]
        for copy in np.flatnonzero(info.get("_final_obs", ())):
            last, base = info["final_obs"][copy], info["final_info"]["base_reward"][copy]
            sums = self._base_sums[copy] + _played(last) * base
            info["final_obs"][copy] = features(self._problem, last, sums)
        return self._features(observation), rewards, terminated, truncated, info

    def _features(self, observation: Observation) -> Features:
        self._base_sums[observation["counts"] == 0] = 0
        return features(self._problem, observation, self._base_sums)


def _check_unchanged(env: Any) -> None:
    if env.observation_space != env.unwrapped.observation_space:
        raise ValueError("FeatureObservation needs the plain observations; apply it first")


def _played(observation: Observation) -> NDArray[np.bool_]:
    return observation["streaks"] > 0
