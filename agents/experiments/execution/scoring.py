"""Where a run is scored: its regret is the comparator's total less the agent's.

Both totals leave out the noise. They use the means, or the table, of the episode that was played.
"""

from typing import Any

import numpy as np

from agents.experiments.execution.episodes import EpisodeRunner, Played
from agents.experiments.records import REWARD, Runs, smallest_integers
from agents.experiments.setup.describing import json_form
from agents.experiments.setup.environments import is_unwrapped
from agents.experiments.setup.experiment import Experiment
from agents.experiments.threads import interruptible
from fidelity_gym._core import Episode, Floats, Game, Ints, regret_gap
from fidelity_gym.regret import comparator_curve


class Comparator:
    """The comparators' totals in the episodes of one game."""

    def __init__(self, game: Game, notions: tuple[str, ...], rounds: Ints) -> None:
        self._game, self._notions, self._rounds = game, notions, rounds
        self._is_constant = game.fixed or REWARD in notions
        self._last: tuple[Episode, Floats] | None = None

    def totals(self, episode: Episode) -> Floats:
        """The first notion's total at each of `rounds`, then each other notion's at the last."""
        if self._last is None or not (self._is_constant or self._last[0] is episode):
            self._last = episode, interruptible(self._compute, episode)
        return self._last[1]

    def _compute(self, episode: Episode) -> Floats:
        first, *others = self._notions
        if first == REWARD:
            return np.full(len(self._rounds), np.nan)
        problem, base, rounds = self._game.problem, self._game.base(episode), self._rounds
        ends = [comparator_curve(problem, base, rounds[-1:], notion) for notion in others]
        return np.concatenate([comparator_curve(problem, base, rounds, first), *ends])


class ScoreSheet:
    """Collects up to `size` runs of one agent, and turns them into `Runs`."""

    def __init__(self, agent: str, experiment: Experiment, rounds: Ints, size: int) -> None:
        self._agent, self._environments = agent, experiment.environments
        self._play_indices = experiment.play_rounds[experiment.play_rounds <= rounds[-1]] - 1
        self._seeds: list[int] = []
        self._instances: list[Any] = []
        self._best = np.empty((size, len(rounds) + len(self._environments.notions) - 1))
        self._earned = np.empty((size, len(rounds)))  # without noise, and before any wrapper
        self._received = np.empty((size, len(rounds)))
        self._rewards, self._bonuses = np.empty(size), np.empty(size)
        self._plays = np.empty((size, len(self._play_indices)), np.int64)

    def add(self, seed: int, played: Played, episodes: EpisodeRunner, best: Floats) -> None:
        """Note the run that `episodes` has just played. `best` is from `Comparator.totals`."""
        row, record = len(self._seeds), episodes.record
        self._best[row], self._earned[row] = best, record.values
        self._rewards[row], self._received[row] = played.reward, record.rewards
        self._bonuses[row] = record.bonus[0]
        self._plays[row] = record.arms[self._play_indices]
        if self._environments.draw:
            self._instances.append(json_form(episodes.drawn))
        self._seeds.append(seed)  # last, so that Ctrl-C leaves no row half filled

    def __len__(self) -> int:
        return len(self._seeds)

    def runs(self) -> Runs:
        size, notions = len(self), self._environments.notions
        earned, received = self._earned[:size], self._received[:size]
        runs = Runs(
            self._agent,
            seeds=np.array(self._seeds),
            rewards=self._rewards[:size],
            curves=received,
            plays=smallest_integers(self._plays[:size]),
            instances=np.array(self._instances[:size]) if self._instances else None,
            bonuses=self._bonuses[:size],
        )
        if REWARD in notions:
            return runs
        best, other_bests = np.hsplit(self._best[:size], [earned.shape[1]])
        return runs._replace(
            curves=regret_gap(best, earned),
            other_regrets=regret_gap(other_bests, earned[:, -1:]) if notions[1:] else None,
            reward_curves=None if is_unwrapped(self._environments.first) else received,
        )
