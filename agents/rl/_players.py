"""SB3's policies and algorithms as agents that play the plain environment a round at a time."""

import pickle
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.policies import BasePolicy

from agents._agent import check_reward
from agents.rl._sandbox import Sandbox
from fidelity_gym import Problem
from fidelity_gym._core import checked_arm
from fidelity_gym.wrappers import features

Observation = dict[str, np.ndarray]

_NOT_DONE = np.zeros(1, bool)
"""No round that is learnt from online ends the episode: nothing follows the last one."""


@dataclass(frozen=True)
class Policy:
    """A network, with what stood between it and the environment in training.

    `normalizer` is a `VecNormalize`, kept pickled because a loaded one can't be pickled again.
    """

    network: BasePolicy
    takes_features: bool
    normalizer: bytes | None


class _Player:
    """Keeps what `FeatureObservation` keeps: each arm's summed base rewards."""

    knows_more = False

    def __init__(self, name: str, problem: Problem) -> None:
        self.name, self._problem = name, problem
        self._base_sums = np.zeros(problem.n_arms)

    def observe(self, action: int, reward: float, info: dict[str, Any]) -> None:
        check_reward(reward, info)
        self._base_sums[checked_arm(action, self._problem.n_arms)] += info["base_reward"]

    def _features(self, observation: Observation) -> np.ndarray:
        return features(self._problem, observation, self._base_sums)


class FrozenPlayer(_Player):
    """Plays a policy's likeliest arm, and changes no weight."""

    def __init__(self, name: str, problem: Problem, policy: Policy) -> None:
        super().__init__(name, problem)
        self._policy = policy
        self._normalizer = pickle.loads(policy.normalizer) if policy.normalizer else None

    def act(self, observation: Observation) -> int:
        policy = self._policy
        seen: Any = self._features(observation) if policy.takes_features else observation
        if self._normalizer is not None:
            seen = self._normalizer.normalize_obs(seen)
        return int(policy.network.predict(seen, deterministic=True)[0])


class OnlinePlayer(_Player):
    """Learns within the episode. SB3's `learn` insists on calling `step` itself, so this is its
    loop turned inside out. A round is learnt from in the next `act`, which brings its outcome.
    """

    def __init__(self, name: str, problem: Problem, model: PPO | A2C | DQN, sandbox: Sandbox):
        super().__init__(name, problem)
        self._model: Any = model
        self._sandbox = sandbox
        self._outcome: tuple[np.ndarray, np.ndarray] | None = None

    def act(self, observation: Observation) -> int:
        model, seen = self._model, self._features(observation)[None]
        with self._sandbox.entered():
            if self._outcome is not None:
                model.num_timesteps += 1
                model._update_current_progress_remaining(model.num_timesteps, self._problem.horizon)
                learn = self._learn_values if isinstance(model, DQN) else self._learn_policy
                learn(*self._outcome, seen)
            model._last_obs, self._outcome = seen, None
            if isinstance(model, DQN):
                return int(model._sample_action(model.learning_starts)[0][0])
            with torch.no_grad():
                arm, self._value, self._log_prob = model.policy(torch.tensor(seen))
            return int(arm)

    def observe(self, action: int, reward: float, info: dict[str, Any]) -> None:
        super().observe(action, reward, info)
        self._outcome = np.array([action]), np.array([reward], np.float32)

    def _learn_values(self, action: np.ndarray, reward: np.ndarray, seen: np.ndarray) -> None:
        model, rounds = self._model, self._model.num_timesteps
        model.replay_buffer.add(model._last_obs, seen, action, reward, _NOT_DONE, [{}])
        model._on_step()
        if rounds > model.learning_starts and rounds % model.train_freq.frequency == 0:
            model.train(model.gradient_steps, model.batch_size)

    def _learn_policy(self, action: np.ndarray, reward: np.ndarray, seen: np.ndarray) -> None:
        model, buffer = self._model, self._model.rollout_buffer
        buffer.add(model._last_obs, action, reward, _NOT_DONE, self._value, self._log_prob)
        if buffer.full:
            with torch.no_grad():
                value = model.policy.predict_values(torch.tensor(seen))
            buffer.compute_returns_and_advantage(value, _NOT_DONE)
            model.train()
            buffer.reset()
