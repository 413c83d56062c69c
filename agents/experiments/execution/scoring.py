"""Where a run is scored: its regret is the comparator's total less the agent's.

Both totals leave out the noise. They use the means, or the table, of the episode that was played.
"""

from typing import Any

import numpy as np

from agents.experiments.execution.episodes import EpisodeRunner
from agents.experiments.header import json_form
from agents.experiments.records import Runs, smallest_integers
from agents.experiments.score import REWARD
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
        environments = experiment.environments
        self._agent, self._notions = agent, environments.notions
        self._has_instances = environments.draw is not None
        self._keeps_received = REWARD in self._notions or not is_unwrapped(environments.first)
        self._play_indices = experiment.play_rounds[experiment.play_rounds <= rounds[-1]] - 1
        self._rows: list[tuple[int, float, float, Floats, Any]] = []
        self._earned = np.empty((size, len(rounds)))  # without noise, and before any wrapper
        self._received = np.empty((size, len(rounds)))
        self._plays = np.empty((size, len(self._play_indices)), np.int64)

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, seed: int, reward: float, episodes: EpisodeRunner, best: Floats) -> None:
        """Note the run that `episodes` has just played. `best` is from `Comparator.totals`."""
        row, record = len(self._rows), episodes.record
        self._earned[row] = record.values
        self._plays[row] = record.arms[self._play_indices]
        if self._keeps_received:
            self._received[row] = record.rewards
        instance = json_form(episodes.drawn) if self._has_instances else None
        # Last, so that Ctrl-C leaves no row half filled.
        self._rows.append((seed, reward, record.bonus.item(), best, instance))

    def runs(self) -> Runs:
        seeds, rewards, bonuses, bests, instances = zip(*self._rows, strict=True)
        earned, received = self._earned[: len(seeds)], self._received[: len(seeds)]
        runs = Runs(
            self._agent,
            seeds=np.array(seeds),
            rewards=np.array(rewards),
            curves=received,
            plays=smallest_integers(self._plays[: len(seeds)]),
            instances=np.array(instances) if self._has_instances else None,
            bonuses=np.array(bonuses),
        )
        if REWARD in self._notions:
            return runs
        best, other_bests = np.hsplit(np.array(bests), [earned.shape[1]])
        return runs._replace(
            curves=regret_gap(best, earned),
            other_regrets=regret_gap(other_bests, earned[:, -1:]) if self._notions[1:] else None,
            reward_curves=received if self._keeps_received else None,
        )
