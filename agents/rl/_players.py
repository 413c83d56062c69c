"""SB3's policies and algorithms as agents that play the plain environment a round at a time."""

import pickle
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.policies import BasePolicy

from agents.rl._sandbox import Sandbox
from fidelity_gym import Problem
from fidelity_gym.envs.interface import Observation, checked_arm
from fidelity_gym.wrappers._features import features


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

    def __init__(self, name: str, problem: Problem, sandbox: Sandbox) -> None:
        self.name, self._problem, self._sandbox = name, problem, sandbox
        self._base_sums = np.zeros(problem.n_arms)

    def observe(self, action: int, reward: float, info: dict[str, Any]) -> None:
        self._base_sums[checked_arm(action, self._problem.n_arms)] += info["base_reward"]

    def _features(self, observation: Observation) -> np.ndarray:
        return features(self._problem, observation, self._base_sums)


class FrozenPlayer(_Player):
    """Plays a policy's likeliest arm, and changes no weight."""

    def __init__(self, name: str, problem: Problem, policy: Policy) -> None:
        super().__init__(name, problem, Sandbox())
        self._policy = policy
        self._normalizer = pickle.loads(policy.normalizer) if policy.normalizer else None

    def act(self, observation: Observation) -> int:
        policy = self._policy
        seen: Any = self._features(observation) if policy.takes_features else observation
        if self._normalizer is not None:
            seen = self._normalizer.normalize_obs(seen)
        with self._sandbox.entered():
            return int(policy.network.predict(seen, deterministic=True)[0])


class OnlinePlayer(_Player):
    """Learns within the episode. SB3's `learn` insists on calling `step` itself, so this is its
    loop turned inside out. A round is learnt from in the next `act`, which brings its outcome.
    """

    def __init__(self, name: str, problem: Problem, model: PPO | A2C | DQN, sandbox: Sandbox):
        super().__init__(name, problem, sandbox)
        self._model = model
        self._outcome: tuple[np.ndarray, np.ndarray] | None = None

    def act(self, observation: Observation) -> int:
        model, seen = self._model, self._features(observation)[None]
        with self._sandbox.entered():
            if self._outcome is not None:
                model.num_timesteps += 1
                model._update_current_progress_remaining(model.num_timesteps, self._problem.horizon)
                learn = _learn_values if isinstance(model, DQN) else _learn_policy
                learn(model, *self._outcome, seen)
            model._last_obs, self._outcome = seen, None
            if isinstance(model, DQN):
                return int(model._sample_action(model.learning_starts)[0][0])
            return int(model.predict(seen)[0][0])

    def observe(self, action: int, reward: float, info: dict[str, Any]) -> None:
        super().observe(action, reward, info)
        self._outcome = np.array([action]), np.array([reward], np.float32)


_NO = np.zeros(1, bool)
"""No round that is learnt from ends the episode: nothing follows the last one."""


def _learn_values(model: Any, action: np.ndarray, reward: np.ndarray, seen: np.ndarray) -> None:
    model.replay_buffer.add(model._last_obs, seen, action, reward, _NO, [{}])
    model._on_step()
    rounds = model.num_timesteps
    if rounds > model.learning_starts and rounds % model.train_freq.frequency == 0:
        model.train(model.gradient_steps, model.batch_size)


def _learn_policy(model: Any, action: np.ndarray, reward: np.ndarray, seen: np.ndarray) -> None:
    policy, buffer = model.policy, model.rollout_buffer
    with torch.no_grad():
        value, log_prob, _ = policy.evaluate_actions(*map(torch.tensor, (model._last_obs, action)))
        buffer.add(model._last_obs, action, reward, _NO, value, log_prob)
        if buffer.full:
            buffer.compute_returns_and_advantage(policy.predict_values(torch.tensor(seen)), _NO)
    if buffer.full:
        model.train()
        buffer.reset()
