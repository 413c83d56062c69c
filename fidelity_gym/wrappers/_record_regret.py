"""Exact regret in the last step's info."""

import math
import warnings
from collections.abc import Iterable
from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper

from fidelity_gym._core.checks import Ints, unwrapped_env
from fidelity_gym._core.episode import Episode
from fidelity_gym._core.game import Game, check_paid
from fidelity_gym._core.loop import value
from fidelity_gym._core.released import upgrade_record_regret
from fidelity_gym.envs import FidelityEnv, FidelityVectorEnv
from fidelity_gym.envs.vector import step_once
from fidelity_gym.regret._notions import Regrets, checked_notions, comparator_totals, shortfalls

_CUT_SHORT = (
    "the episode was cut short at round {} of {}, so it has no regret; for shorter episodes set "
    "horizon, not max_episode_steps"
)
_CHANGED = (
    "a wrapper beneath RecordRegret changes the rewards, but regret is counted in the "
    "environment's own; to say that this is meant, apply RecordRegret first"
)


class _Referee:
    """Scores episodes, and finds the comparators only once if they can't change."""

    def __init__(self, game: Game, notions: Iterable[str] | None) -> None:
        self.game = game
        self.notions = checked_notions(game.problem, game.adversarial, notions)
        self._totals: Regrets | None = None

    def regrets(self, game: Game, episode: Episode, arms: Ints, paid: float) -> Regrets:
        """`paid` is the episode's total bonus, or NaN if a pickle didn't keep it."""
        if arms.min() < 0:
            raise RuntimeError("RecordRegret missed some rounds; add it before the first step")
        if not math.isnan(paid):
            no_base = np.zeros((1, game.problem.n_arms))
            check_paid(paid, value(game.problem, no_base, arms), len(arms))
        if self._totals is None or game is not self.game or not game.fixed:
            totals = comparator_totals(game.problem, game.base(episode), self.notions)
            self.game, self._totals = game, totals
        return shortfalls(game.problem, episode.levels, arms, self._totals)

    def warn_if_cut_short(self, rounds: int) -> None:
        if 0 < rounds < self.game.problem.horizon:
            warnings.warn(_CUT_SHORT.format(rounds, self.game.problem.horizon), stacklevel=3)


class RecordRegret(gymnasium.Wrapper, RecordConstructorArgs):
    """Adds `info["regret"]` to an episode's last step: a dict from notion to regret.

    Each value is a comparator's total less the player's; `weak` and `strong` are pairs
    (low, high). `notions` defaults to all of `fidelity_gym.regret.available_notions`. Name only
    those that you need, since each costs time at the end of an episode. Where the optimum costs too
    much, name `best_found`, which is then a lower bound.

    It scores the arms that the environment really got, in the environment's own rewards. It warns
    if a wrapper beneath it changes those, and if an episode is cut short.

    Examples:
        >>> env = gymnasium.make("Loyalty-v0", means=[0.75, 0.5], fidelity=[0.5, 0, 0])
        >>> env = RecordRegret(env)
        >>> _ = env.reset(seed=0)
        >>> [env.step(0) for _ in range(3)][-1][4]["regret"]  # one play of arm 1 was worth more
        {'pseudo': 0.25}
    """

    _warned = False  # that this episode was cut short
    _paid = 0.0  # this episode's rewards, as they reach this wrapper

    def __init__(self, env: gymnasium.Env, notions: Iterable[str] | None = None) -> None:
        self._inner = unwrapped_env(env, FidelityEnv)
        self._referee = _Referee(self._inner.ledger.game, notions)
        RecordConstructorArgs.__init__(self, notions=self._referee.notions)
        gymnasium.Wrapper.__init__(self, env)
        self._paid = sum(self._inner.ledger.reward_sums)

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)
        upgrade_record_regret(self)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        """Reset, and warn if a wrapper outside this one cut the last episode short."""
        if not self._warned:
            self._referee.warn_if_cut_short(len(self._inner.ledger.arms))
        self._paid, self._warned = 0.0, False
        return self.env.reset(seed=seed, options=options)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Step, and score the episode if that ends it."""
        observation, reward, terminated, truncated, info = self.env.step(action)
        ledger = self._inner.ledger
        self._paid = self._paid + float(reward) if ledger.arms else 0.0
        if terminated or truncated:
            self._referee.warn_if_cut_short(len(ledger.arms))
            self._warned = True
            if _differ(self._paid, sum(ledger.reward_sums)):
                warnings.warn(_CHANGED, stacklevel=2)
            if ledger.episode is not None and len(ledger.arms) == ledger.game.problem.horizon:
                arms, paid = np.array(ledger.arms), sum(ledger.reward_sums) - sum(ledger.base_sums)
                info["regret"] = self._referee.regrets(ledger.game, ledger.episode, arms, paid)
        return observation, reward, terminated, truncated, info


class VectorRecordRegret(VectorWrapper):
    """The vector form of `RecordRegret`. In same-step autoreset, look in `info["final_info"]`."""

    def __init__(self, env: VectorEnv, notions: Iterable[str] | None = None) -> None:
        self._inner = unwrapped_env(env, FidelityVectorEnv)
        super().__init__(env)
        self._referee = _Referee(self._inner._game, notions)
        self._arms = np.full((self.num_envs, self._inner.problem.horizon), -1)
        self._bonuses = np.zeros(self.num_envs)  # paid so far in each copy's episode

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update({"_bonuses": np.full(len(saved["_arms"]), np.nan)} | saved)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Step, and score the episodes that end."""
        envs = self._inner
        games, rounds, resets = envs.games, envs._rounds.copy(), envs._resets.copy()
        observation, rewards, terminated, truncated, info = step_once(self, actions)
        played = np.flatnonzero(rounds < envs.problem.horizon)
        self._arms[played, rounds[played]] = envs._arms[played]
        self._bonuses = np.where(rounds > 0, self._bonuses, 0) + envs._bonuses
        if np.any(_differ(rewards, envs._rewards)):
            warnings.warn(_CHANGED, stacklevel=2)
        for copy in np.flatnonzero(terminated | truncated):
            self._referee.warn_if_cut_short(rounds[copy] + 1)
            if rounds[copy] + 1 == envs.problem.horizon:
                episode = games[copy].episode(envs._streams[copy], resets[copy])
                arms, paid = self._arms[copy], self._bonuses[copy]
                regret = self._referee.regrets(games[copy], episode, arms, paid)
                self._add_info(info.get("final_info", info), {"regret": regret}, int(copy))
        return observation, rewards, terminated, truncated, info


def _differ(seen: Any, paid: Any) -> Any:
    """Whether two rewards differ by more than a cast to float32 would explain."""
    return abs(seen - paid) > 1e-6 * (1 + abs(paid))
