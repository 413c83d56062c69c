"""SB3's policies and algorithms as agents that play a round at a time."""

from typing import Any

import gymnasium
import numpy as np
import torch
from stable_baselines3 import DQN

from agents._runtime.agent import check_reward
from agents.rl._random_state import PrivateRandomState
from agents.rl._sb3_internals import require
from agents.rl._views import Episodes, Observation, View, rows_of
from fidelity_gym._core import Floats, Ints, checked_arm

_NOT_DONE = np.zeros(1, bool)
"""The `done` of every transition that is learnt online, since the last round's never is."""


class _Player:
    """Reads the plain observation from the environment where a wrapper has changed its space."""

    knows_more = False
    _unwrapped: Any = None

    def _attach(self, env: gymnasium.Env, view: View) -> None:
        if view.form != "given" and env.observation_space != env.unwrapped.observation_space:
            self._unwrapped = env.unwrapped

    def _plain(self, observation: Any) -> Observation:
        return self._unwrapped.observation() if self._unwrapped else observation


class FrozenPlayer(_Player):
    """Plays a trained network, and learns nothing.

    With `rng` it samples its arms. `masks` gives the arms that are allowed in the present round.
    """

    _rng: Any = None
    _masks: Any = None

    def __init__(
        self, name: str, env: gymnasium.Env, view: View, episode: Episodes, rng: Any, masks: Any
    ) -> None:
        self.name, self._n_arms = name, view.problem.n_arms
        self._episode, self._rng, self._masks = episode, rng, masks
        self._attach(env, view)

    def act(self, observation: Any) -> int:
        seen = self._plain(observation)
        if isinstance(seen, dict):
            batch: Any = {key: np.array([values]) for key, values in seen.items()}
        else:
            batch = np.array([seen])
        if self._rng:
            self._rng.next_round()
        uniforms = self._rng and self._rng.random()
        masks = self._masks and np.array([self._masks()])
        return int(self._episode.act(batch, uniforms, masks)[0])

    def observe(self, action: int, reward: float, info: dict[str, Any]) -> None:
        check_reward(reward, info)
        self._episode.observe(checked_arm(action, self._n_arms), reward, info)


class FrozenBatch:
    """Plays many seeds as `FrozenPlayer` would. `parts` has each network's rows and episodes."""

    def __init__(self, parts: list[tuple[Ints, Episodes]], size: int, rng: Any) -> None:
        self._parts, self._size, self._rng = parts, size, rng

    def act(self, observations: Observation) -> Ints:
        arms, uniforms = np.empty(self._size, np.int64), self._rng and self._rng.random()
        for rows, episodes in self._parts:
            arms[rows] = episodes.act(rows_of(observations, rows), self._rng and uniforms[rows])
        return arms

    def observe(self, arms: Ints, rewards: Floats, info: dict[str, Any]) -> None:
        for rows, episodes in self._parts:
            episodes.observe(arms[rows], rewards[rows], {"base_reward": info["base_reward"][rows]})


class OnlinePlayer(_Player):
    """Learns during the episode that it plays.

    SB3's `learn` calls the environment itself, so this repeats that loop's steps within `act`.
    A round's transition is learnt in the next call, which has the observation that followed it.
    """

    def __init__(
        self,
        name: str,
        env: gymnasium.Env,
        model: Any,
        view: View,
        random_state: PrivateRandomState,
    ) -> None:
        self._attach(env, view)
        require(model, "_last_obs", "_update_current_progress_remaining")
        if isinstance(model, DQN):
            require(model, "_sample_action", "_on_step")
        self.name, self._model, self._view = name, model, view
        self._sandbox = random_state  # Released pickles hold it under this name.
        self._problem, self._sums = view.problem, np.zeros(view.problem.n_arms)
        self._outcome: tuple[np.ndarray, np.ndarray] | None = None

    def act(self, observation: Observation) -> int:
        model, features = (
            self._model,
            self._view.frames_of(self._plain(observation), self._sums)[None],
        )
        with self._sandbox.entered():
            if self._outcome is not None:
                model.num_timesteps += 1
                model._update_current_progress_remaining(model.num_timesteps, self._problem.horizon)
                learn = self._learn_values if isinstance(model, DQN) else self._learn_policy
                learn(*self._outcome, features)
            model._last_obs, self._outcome = features, None
            if isinstance(model, DQN):
                return int(model._sample_action(model.learning_starts)[0][0])
            with torch.no_grad():
                arm, self._value, self._log_prob = model.policy(torch.tensor(features))
            return int(arm)

    def observe(self, action: int, reward: float, info: dict[str, Any]) -> None:
        check_reward(reward, info)
        self._sums[checked_arm(action, self._problem.n_arms)] += self._view.observed_reward(
            reward, info
        )
        scaled = self._problem.units.total(reward, 1)
        self._outcome = np.array([action]), np.array([scaled], np.float32)

    def _learn_values(self, action: np.ndarray, reward: np.ndarray, features: np.ndarray) -> None:
        model, rounds = self._model, self._model.num_timesteps
        model.replay_buffer.add(model._last_obs, features, action, reward, _NOT_DONE, [{}])
        model._on_step()
        if rounds > model.learning_starts and rounds % model.train_freq.frequency == 0:
            model.train(model.gradient_steps, model.batch_size)

    def _learn_policy(self, action: np.ndarray, reward: np.ndarray, features: np.ndarray) -> None:
        model, buffer = self._model, self._model.rollout_buffer
        buffer.add(model._last_obs, action, reward, _NOT_DONE, self._value, self._log_prob)
        if buffer.full:
            with torch.no_grad():
                value = model.policy.predict_values(torch.tensor(features))
            buffer.compute_returns_and_advantage(value, _NOT_DONE)
            model.train()
            buffer.reset()
