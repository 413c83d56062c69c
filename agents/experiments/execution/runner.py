"""Plays agents on a batch of seeds, and scores each run. One call of `Runner.run` is one task.

A run's regret is the comparator's total less the agent's. Both totals leave out the noise: they
use the means, or the table, of the episode that was played.
"""

import itertools
import math
import sys
import time
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from agents._runtime.agent import AfterStep, score_arms
from agents.experiments.header import json_form
from agents.experiments.records import Failure, Outcome, Runs, smallest_integers
from agents.experiments.score import REWARD
from agents.experiments.setup.environments import Instance, is_unwrapped
from agents.experiments.setup.experiment import Experiment
from agents.experiments.setup.line_up import LineUpEntry
from agents.experiments.threads import interruptible
from fidelity_gym._core import Episode, Floats, Game, Ints, Record, blank_record, regret_gap
from fidelity_gym.envs import FidelityVectorEnv
from fidelity_gym.envs.instances import DrawnInstances, layout
from fidelity_gym.regret import comparator_curve

_BYTES_IN_STEP = 2**28
"""About the most memory for the seeds that a batched agent plays at once."""
_BYTES_IN_TURN = 2**20
"""The same for seeds that are played one after another, whose tables should stay in the cache."""


class Runner:
    """Runs the tasks of one experiment in one process, from any number of threads."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self._is_stopped = np.zeros(1, np.int64)
        self._shared_totals: dict[int, Floats] = {}  # by the number of checkpoints

    def __reduce__(self) -> tuple[Any, ...]:
        return Runner, (self.experiment,)

    def stop(self) -> None:
        """Make each call of `run` return what it has finished."""
        self._is_stopped[0] = 1

    def run(self, names: Sequence[str], seeds: Sequence[int], until: float = math.inf) -> Outcome:
        """Play these agents on these seeds.

        An error in an agent costs only that run; or for a batched agent, the runs of that batch.
        With `until`, episodes end at the first of `curve_rounds` that is at least that round.
        """
        started, experiment = time.perf_counter(), self.experiment
        rounds = experiment.curve_rounds[: np.searchsorted(experiment.curve_rounds, until) + 1]
        entries = [experiment.line_up[name] for name in names]
        sheets = [_ScoreSheet(name, experiment, rounds, len(seeds)) for name in names]
        failures, changes_rewards, interrupted = [], False, False
        try:
            for batch in self.batches(seeds, rounds, entries[0].is_batched):
                for entry, sheet in zip(entries, sheets, strict=True):
                    for played in batch.play(entry):
                        if isinstance(played, Failed):
                            failure = Failure.of(entry.name, None, played.error)
                            failures += [failure._replace(seed=seed) for seed in played.seeds]
                        else:
                            sheet.add(batch, played)
                            changes_rewards |= played.changes_rewards
        except KeyboardInterrupt:
            interrupted = True
        runs = [sheet.runs() for sheet in sheets if len(sheet)]
        return Outcome(runs, failures, time.perf_counter() - started, interrupted, changes_rewards)

    def batches(
        self, seeds: Sequence[int], rounds: Ints, in_step: bool, most: int = sys.maxsize
    ) -> Iterator["Batch"]:
        """`seeds` in batches that fit in memory. `in_step` says that a batched agent plays them.

        Seeds share a batch if they share an environment; or if `in_step`, a vector environment.
        """
        environments = self.experiment.environments
        size = min(batch_size(self.experiment, in_step), most)
        shared_totals = self._shared_totals if not environments.draw else None

        def kind(pair: tuple[int, Instance]) -> Any:
            game, drawn, env = pair[1]
            return (layout(game), set(drawn)) if env is None else env

        pairs = ((seed, environments.instance(seed, with_env=not in_step)) for seed in seeds)
        for _, alike in itertools.groupby(pairs, kind):
            while chunk := list(itertools.islice(alike, size)):
                yield Batch(self.experiment, chunk, rounds, self._is_stopped, shared_totals)


def batch_size(experiment: Experiment, in_step: bool) -> int:
    """The most seeds of a batch."""
    game, draws = experiment.game, experiment.environments.draw is not None
    horizon, table = game.problem.horizon, 8 * game.problem.horizon * game.problem.n_arms
    # A drawn problem holds f and its sums, and the vector environment has a copy of f.
    tables = 4 * draws + (1 + in_step) * (game.adversarial and (draws or not game.fixed))
    if not in_step:
        return max(_BYTES_IN_TURN // (tables * table + 1), 1)
    # Its arms, its observations, and as much again for an agent's own arrays.
    arms = horizon * np.min_scalar_type(game.problem.n_arms).itemsize
    return max(_BYTES_IN_STEP // (tables * table + arms + 128 * game.problem.n_arms), 1)


class Played(NamedTuple):
    """A finished episode. The next one overwrites its `record`."""

    row: int  # of its seed in the batch
    reward: float  # the total that the agent received
    record: Record
    episode: Episode | None = None  # the base rewards, if a wrapper's `reset` may have chosen them
    changes_rewards: bool = False


class Failed(NamedTuple):
    """An error in an agent, and the seeds whose runs it cost."""

    seeds: list[int]
    error: BaseException


class Batch:
    """Some seeds, whose base rewards are drawn, and comparators found, once for all agents.

    Episodes end at the last of `rounds`, or soon after another thread sets `is_stopped[0]`.
    """

    def __init__(
        self,
        experiment: Experiment,
        instances: list[tuple[int, Instance]],
        rounds: Ints,
        is_stopped: Ints,
        shared_totals: dict[int, Floats] | None,
    ) -> None:
        self._environments, self._rounds = experiment.environments, rounds
        self._is_stopped, self._shared_totals = is_stopped, shared_totals
        self.seeds = [seed for seed, _ in instances]
        self.games = [instance.game for _, instance in instances]
        self.drawn = [instance.drawn for _, instance in instances]
        self._env: Any = instances[0][1].env

    @cached_property
    def episodes(self) -> list[Episode]:
        """Each seed's base rewards."""
        if self._environments.draw:
            return list(map(Game.first_episode, self.games, self.seeds))
        return self.games[0].first_episodes(self.seeds)

    # Playing

    def play(
        self, entry: LineUpEntry, after_step: AfterStep | None = None
    ) -> Iterator[Played | Failed]:
        """An agent's run on each seed. A compiled agent's rounds don't reach `after_step`."""
        if entry.is_batched:
            runs = self._play_in_step(entry, after_step)
        else:
            runs = self._play_in_turn(entry, after_step)
        for played in runs:
            if isinstance(played, Played) and math.isnan(played.reward):  # `stop` was called
                raise KeyboardInterrupt
            yield played

    def _play_in_turn(
        self, entry: LineUpEntry, after_step: AfterStep | None
    ) -> Iterator[Played | Failed]:
        record, player, is_wrapped = self._record(0), None, not is_unwrapped(self._env)
        for row, (seed, episode) in enumerate(zip(self.seeds, self.episodes, strict=True)):
            try:
                if is_wrapped or (after_step and not entry.is_compiled):
                    played = self._play_by_steps(entry, row, record, after_step)
                else:
                    player = player or entry.recipe_for(self._env).player(self._env, record)
                    played = Played(row, player(episode, seed), record)
            except (Exception, SystemExit) as error:
                yield Failed([seed], error)
            else:
                yield played

    def _play_by_steps(
        self, entry: LineUpEntry, row: int, record: Record, after_step: AfterStep | None
    ) -> Played:
        """One run through `reset` and `step`, and so through any wrappers."""
        # A wrapper may remember earlier episodes, on which a run must not depend.
        env: Any = self._environments.make(self.drawn[row])
        may_end_early = REWARD in self._environments.notions
        player = entry.recipe_for(self._env).gym_player(env, record, after_step, may_end_early)
        reward, ledger = player(self.episodes[row], self.seeds[row]), env.unwrapped.ledger
        is_unchanged = math.isclose(reward, sum(ledger.reward_sums), rel_tol=1e-6, abs_tol=1e-6)
        return Played(row, reward, record, ledger.episode, changes_rewards=not is_unchanged)

    def _play_in_step(
        self, entry: LineUpEntry, after_step: AfterStep | None
    ) -> Iterator[Played | Failed]:
        """All seeds through a vector environment; and then each seed's arms through the loop."""
        source: Any = self.games[0]
        if self._environments.draw:
            source = DrawnInstances(dict(zip(self.seeds, self.games, strict=True)), self.drawn[0])
        envs = FidelityVectorEnv(source, len(self.seeds))
        try:
            arms, paid = entry.recipe.play_batch(
                envs, self.seeds, int(self._rounds[-1]), self._is_stopped, after_step
            )
        except (Exception, SystemExit) as error:
            yield Failed(self.seeds, error)
            return
        for row, (game, episode) in enumerate(zip(self.games, self.episodes, strict=True)):
            if row == 0 or self._environments.draw:
                record = self._record(row)
            try:
                reward = score_arms(game.problem, episode, arms[:, row], paid[row], record)
            except RuntimeError as error:
                yield Failed([self.seeds[row]], error)
            else:
                yield Played(row, reward, record)

    def _record(self, row: int) -> Record:
        record = blank_record(self.games[row].problem, self._rounds)
        return record._replace(is_stopped=self._is_stopped)

    # The comparators

    def best(self, played: Played) -> Floats:
        """The first notion's total at each of `rounds`, then each other notion's at the last."""
        game, shared = self.games[played.row], self._shared_totals
        if shared is not None and game.fixed:
            if len(self._rounds) not in shared:
                shared[len(self._rounds)] = interruptible(self._totals, game, self.episodes[0])
            return shared[len(self._rounds)]
        if played.episode is not None:
            return interruptible(self._totals, game, played.episode)
        return self._totals_by_row[played.row]

    @cached_property
    def _totals_by_row(self) -> list[Floats]:
        return interruptible(list, map(self._totals, self.games, self.episodes))

    def _totals(self, game: Game, episode: Episode) -> Floats:
        if self._is_stopped[0]:
            raise KeyboardInterrupt
        first, *others = self._environments.notions
        problem, base, rounds = game.problem, game.base(episode), self._rounds
        ends = [comparator_curve(problem, base, rounds[-1:], notion) for notion in others]
        return np.concatenate([comparator_curve(problem, base, rounds, first), *ends])


class _ScoreSheet:
    """Collects up to `size` runs of one agent, and turns them into `Runs`."""

    def __init__(self, agent: str, experiment: Experiment, rounds: Ints, size: int) -> None:
        environments = experiment.environments
        self._agent, self._notions = agent, environments.notions
        self._has_instances = environments.draw is not None
        self._is_regret = REWARD not in self._notions
        self._keeps_received = not (self._is_regret and is_unwrapped(environments.first))
        self._play_indices = experiment.play_rounds[experiment.play_rounds <= rounds[-1]] - 1
        self._rows: list[tuple[int, float, float, Any, Any]] = []
        self._earned = np.empty((size, len(rounds)))  # without noise, and before any wrapper
        self._received = np.empty((size, len(rounds)))
        self._plays = np.empty((size, len(self._play_indices)), np.int64)

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, batch: Batch, played: Played) -> None:
        row, record = len(self._rows), played.record
        self._earned[row] = record.values
        self._plays[row] = record.arms[self._play_indices]
        if self._keeps_received:
            self._received[row] = record.rewards
        best = batch.best(played) if self._is_regret else None
        instance = json_form(batch.drawn[played.row]) if self._has_instances else None
        # Last, so that Ctrl-C leaves no row half filled.
        seed = batch.seeds[played.row]
        self._rows.append((seed, played.reward, record.bonus.item(), best, instance))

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
        if not self._is_regret:
            return runs
        best, other_bests = np.hsplit(np.array(bests), [earned.shape[1]])
        return runs._replace(
            curves=regret_gap(best, earned),
            other_regrets=regret_gap(other_bests, earned[:, -1:]) if self._notions[1:] else None,
            reward_curves=received if self._keeps_received else None,
        )
