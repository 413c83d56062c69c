"""Exact regret in the last step's info."""

from collections.abc import Iterable
from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper

from fidelity_gym._checks import Ints
from fidelity_gym._game import Episode, Game
from fidelity_gym.envs import FidelityEnv, FidelityVectorEnv
from fidelity_gym.envs.interface import inner
from fidelity_gym.regret._notions import Regrets, checked_notions, comparator_totals, shortfalls


class _Referee:
    """Scores episodes, and finds the comparators only once if they can't change."""

    def __init__(self, game: Game, notions: Iterable[str] | None) -> None:
        self.game = game
        self.notions = checked_notions(game.problem, game.adversarial, notions)
        self._totals: Regrets | None = None

    def regrets(self, episode: Episode, arms: Ints) -> Regrets:
        game = self.game
        if self._totals is None or not game.fixed:
            self._totals = comparator_totals(game.problem, game.base(episode), self.notions)
        return shortfalls(game.problem, episode.levels, arms, self._totals)


class RecordRegret(gymnasium.Wrapper, RecordConstructorArgs):
    """Adds `info["regret"]` to an episode's last step: a dict from notion to regret.

    Each value is a comparator's total less the player's; `weak` and `strong` are pairs
    (low, high). `notions` defaults to all of `fidelity_gym.regret.available_notions`. Name only
    those that you need, since each costs time at the end of an episode.
    """

    def __init__(self, env: gymnasium.Env, notions: Iterable[str] | None = None) -> None:
        self._inner = inner(env, FidelityEnv)
        self._referee = _Referee(self._inner._game, notions)
        RecordConstructorArgs.__init__(self, notions=self._referee.notions)
        gymnasium.Wrapper.__init__(self, env)
        self._arms = np.full(self._inner.problem.horizon, -1)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Step, and score the episode if that ends it."""
        observation, reward, terminated, truncated, info = self.env.step(action)
        # What the environment got, since a wrapper between us may have changed the action.
        self._arms[self._inner._round - 1] = self._inner._arm
        if terminated and self._inner._episode is not None:
            _check_complete(self._arms)
            info["regret"] = self._referee.regrets(self._inner._episode, self._arms)
        return observation, reward, terminated, truncated, info


class VectorRecordRegret(VectorWrapper):
    """The vector form of `RecordRegret`. In same-step autoreset, look in `info["final_info"]`."""

    def __init__(self, env: VectorEnv, notions: Iterable[str] | None = None) -> None:
        self._inner = inner(env, FidelityVectorEnv)
        super().__init__(env)
        self._referee = _Referee(self._inner._game, notions)
        self._arms = np.full((self.num_envs, self._inner.problem.horizon), -1)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Step, and score the episodes that end."""
        envs = self._inner
        rounds, resets = envs._rounds.copy(), envs._resets.copy()
        observation, rewards, terminated, truncated, info = self.env.step(actions)
        played = np.flatnonzero(rounds < envs.problem.horizon)
        self._arms[played, rounds[played]] = envs._arms[played]
        for copy in np.flatnonzero(terminated):
            _check_complete(self._arms[copy])
            episode = envs._game.episode(envs._streams[copy], resets[copy])
            regret = self._referee.regrets(episode, self._arms[copy])
            self._add_info(info.get("final_info", info), {"regret": regret}, int(copy))
        return observation, rewards, terminated, truncated, info


def _check_complete(arms: Ints) -> None:
    if arms.min() < 0:
        raise RuntimeError("RecordRegret missed some rounds; add it before the first step")
