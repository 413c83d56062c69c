"""The runner: plays some agents on some seeds, and scores each run. One call is one task."""

import math
import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from agents.experiments.execution.episodes import EpisodeRunner
from agents.experiments.execution.scoring import Comparator, ScoreSheet
from agents.experiments.records import Failure, Outcome
from agents.experiments.setup.experiment import Experiment
from fidelity_gym._core import Ints


class Runner:
    """Runs the tasks of one experiment in one process, from any number of threads."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self._is_stopped = np.zeros(1, np.int64)
        self._shared_comparators: dict[int, Comparator] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Runner, (self.experiment,)

    def stop(self) -> None:
        """Make each call of `run` return what it has finished."""
        self._is_stopped[0] = 1

    def run(self, names: Sequence[str], seeds: Sequence[int], until: float = math.inf) -> Outcome:
        """Play these agents on these seeds. An error in an agent costs only that run.

        A seed's base rewards are drawn, and its comparator is found, once for all the agents.
        With `until`, episodes end at the first of `curve_rounds` that is at least that round.
        """
        started, experiment = time.perf_counter(), self.experiment
        rounds = experiment.curve_rounds[: np.searchsorted(experiment.curve_rounds, until) + 1]
        entries = [experiment.line_up[name] for name in names]
        sheets = [ScoreSheet(name, experiment, rounds, len(seeds)) for name in names]
        failures, changes_rewards, interrupted = [], False, False
        try:
            for seed, episodes, comparator in self._set_up(seeds, rounds):
                episode = episodes.game.first_episode(seed)
                for entry, sheet in zip(entries, sheets, strict=True):
                    try:
                        played = episodes.play(entry, episode, seed)
                    except (Exception, SystemExit) as error:
                        failures.append(Failure.of(entry.name, seed, error))
                        continue
                    if math.isnan(played.reward):  # `stop` was called
                        raise KeyboardInterrupt
                    changes_rewards |= played.changes_rewards
                    sheet.add(seed, played.reward, episodes, comparator.totals(played.episode))
        except KeyboardInterrupt:
            interrupted = True
        runs = [sheet.runs() for sheet in sheets if len(sheet)]
        return Outcome(runs, failures, time.perf_counter() - started, interrupted, changes_rewards)

    def _set_up(
        self, seeds: Sequence[int], rounds: Ints
    ) -> Iterator[tuple[int, EpisodeRunner, Comparator]]:
        """Each seed with what plays and what scores it. Seeds share these if they can."""
        environments = self.experiment.environments
        for position, seed in enumerate(seeds):
            if position == 0 or environments.draw:
                episodes = EpisodeRunner(environments, seed, rounds, self._is_stopped)
                comparator = Comparator(episodes.game, environments.notions, rounds)
                if episodes.game.fixed and not environments.draw:  # so other tasks can use it too
                    comparator = self._shared_comparators.setdefault(len(rounds), comparator)
            yield seed, episodes, comparator
