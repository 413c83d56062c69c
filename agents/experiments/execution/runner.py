"""Plays agents on a batch of seeds, and scores each run. One call of `Runner.run` is one task.

A run's regret is the comparator's total less the agent's. Both totals leave out the noise: they
use the means, or the table, of the episode that was played.
"""

import functools
import itertools
import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from agents._runtime.agent import AfterStep
from agents.experiments.header import json_form
from agents.experiments.records import REWARD, Failure, Outcome, Runs, smallest_integers
from agents.experiments.setup.environments import Instance, is_unwrapped
from agents.experiments.setup.experiment import Experiment
from agents.experiments.setup.line_up import LineUpEntry
from agents.experiments.threads import interruptible
from fidelity_gym._core import (
    Episode,
    Episodes,
    Floats,
    Game,
    Ints,
    Record,
    blank_record,
    check_paid,
    follow,
    regret_gap,
)
from fidelity_gym.envs import FidelityVectorEnv
from fidelity_gym.envs.instances import DrawnInstances, layout
from fidelity_gym.regret import comparator_curve

_BYTES_BATCHED = 2**28
"""About the most memory for the seeds that a batched agent plays at once."""
_BYTES_IN_TURN = 2**20
"""The same for seeds that are played one after another, whose tables should stay in the cache."""
_ROUNDS_PER_CALL = 2**19
"""About how many rounds, over all its episodes, one call of the compiled loop plays."""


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
        runs = [sheet.runs() for sheet in sheets if sheet.seeds]
        return Outcome(runs, failures, time.perf_counter() - started, interrupted, changes_rewards)

    def batches(
        self, seeds: Sequence[int], rounds: Ints, is_batched: bool, most: int = sys.maxsize
    ) -> Iterator["Batch"]:
        """`seeds` in batches that fit in memory. `is_batched` says what kind of agent plays them.

        Seeds share a batch if they share an environment, or for a batched agent a vector one.
        """
        environments = self.experiment.environments
        size = min(batch_size(self.experiment, is_batched), most)

        def batch(seeds: Sequence[int], instances: Sequence[Instance]) -> Batch:
            totals = None if environments.draw else self._shared_totals
            return Batch(self.experiment, seeds, instances, rounds, self._is_stopped, totals)

        def kind(pair: tuple[int, Instance]) -> Any:
            game, drawn, env = pair[1]
            return (layout(game), set(drawn)) if env is None else env

        if not environments.draw:
            shared = environments.instance(0, with_env=not is_batched)
            for chunk in _chunks(seeds, size):
                yield batch(chunk, [shared] * len(chunk))
            return
        pairs = ((seed, environments.instance(seed, with_env=not is_batched)) for seed in seeds)
        for _, alike in itertools.groupby(pairs, kind):
            for chunk in _chunks(alike, size):
                yield batch(*zip(*chunk, strict=True))


def _chunks(items: Iterable[Any], size: int) -> Iterator[list[Any]]:
    remaining = iter(items)
    while chunk := list(itertools.islice(remaining, size)):
        yield chunk


def batch_size(experiment: Experiment, is_batched: bool) -> int:
    """The most seeds of a batch."""
    game, draws = experiment.game, experiment.environments.draw is not None
    horizon, table = game.problem.horizon, 8 * game.problem.horizon * game.problem.n_arms
    tables = 4 if draws else 0  # a drawn problem holds f and its sums
    if game.adversarial and (draws or not game.fixed):
        tables += 2 if is_batched else 1  # the base rewards, which a vector environment copies
    if not is_batched:
        return max(_BYTES_IN_TURN // (tables * table + 1), 1)
    # Its arms, its observations, and as much again for an agent's own arrays.
    arms = horizon * np.min_scalar_type(game.problem.n_arms).itemsize
    return max(_BYTES_BATCHED // (tables * table + arms + 128 * game.problem.n_arms), 1)


class Played(NamedTuple):
    """Finished episodes, in the first rows of `record`. The next ones overwrite them."""

    rows: slice  # of their seeds in the batch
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
        seeds: Sequence[int],
        instances: Sequence[Instance],
        rounds: Ints,
        is_stopped: Ints,
        shared_totals: dict[int, Floats] | None,
    ) -> None:
        self._environments, self._rounds = experiment.environments, rounds
        self._is_stopped, self._shared_totals = is_stopped, shared_totals
        self.seeds = list(seeds)
        self.games = [instance.game for instance in instances]
        self.drawn = [instance.drawn for instance in instances]
        self._env: Any = instances[0].env
        # How many episodes one call of the compiled loop plays. They must share their problem.
        most = 1 if self._environments.draw else max(_ROUNDS_PER_CALL // int(rounds[-1]), 1)
        self._per_call = min(most, len(seeds))

    @cached_property
    def episodes(self) -> Episodes:
        """Each seed's base rewards."""
        if self._environments.draw:
            return Episodes.of(*map(Game.first_episode, self.games, self.seeds))
        return self.games[0].first_episodes(self.seeds)

    # Playing

    def play(
        self, entry: LineUpEntry, after_step: AfterStep | None = None
    ) -> Iterator[Played | Failed]:
        """An agent's run on each seed. A compiled agent's rounds don't reach `after_step`."""
        if entry.is_batched:
            return self._play_batched(entry, after_step)
        if entry.is_compiled:
            return self._play_compiled(entry)
        return self._play_by_steps(entry, after_step)

    def _play_compiled(self, entry: LineUpEntry) -> Iterator[Played | Failed]:
        record = blank_record(self._rounds, self._per_call, self._is_stopped)
        player = functools.cache(lambda: entry.recipe_for(self._env).player(record))

        def play(rows: slice) -> tuple[int, Played]:
            return player()(self.episodes.take(rows), self.seeds[rows]), Played(rows, record)

        return self._in_calls(play, self._per_call)

    def _play_by_steps(
        self, entry: LineUpEntry, after_step: AfterStep | None
    ) -> Iterator[Played | Failed]:
        """One seed at a time through `reset` and `step`, and so through any wrappers."""
        record = blank_record(self._rounds, 1, self._is_stopped)
        is_wrapped = not is_unwrapped(self._env)
        recipe = functools.cache(lambda: entry.recipe_for(self._env))
        may_end_early = REWARD in self._environments.notions

        def play(rows: slice) -> tuple[int, Played]:
            # A wrapper may remember earlier episodes, on which a run must not depend.
            env: Any = self._environments.make(self.drawn[rows.start]) if is_wrapped else self._env
            seed = self.seeds[rows.start]
            finished = int(recipe().play_by_steps(env, seed, record, after_step, may_end_early))
            if not is_wrapped:
                return finished, Played(rows, record)
            ledger, received = env.unwrapped.ledger, record.rewards[0, -1]
            is_same = math.isclose(received, sum(ledger.reward_sums), rel_tol=1e-6, abs_tol=1e-6)
            return finished, Played(rows, record, ledger.episode, changes_rewards=not is_same)

        return self._in_calls(play, 1)

    def _play_batched(
        self, entry: LineUpEntry, after_step: AfterStep | None
    ) -> Iterator[Played | Failed]:
        """All seeds through a vector environment; and then their arms through the loop."""
        source: Any = self.games[0]
        if self._environments.draw:
            source = DrawnInstances(dict(zip(self.seeds, self.games, strict=True)), self.drawn[0])
        envs, last_round = FidelityVectorEnv(source, len(self.seeds)), int(self._rounds[-1])
        try:
            arms, paid = entry.recipe.play_batch(
                envs, self.seeds, last_round, self._is_stopped, after_step
            )
        except (Exception, SystemExit) as error:
            return iter([Failed(self.seeds, error)])
        record = blank_record(self._rounds, self._per_call, self._is_stopped)

        def score(rows: slice) -> tuple[int, Played]:
            problem, episodes = self.games[rows.start].problem, self.episodes.take(rows)
            finished = follow(problem, episodes, arms[:, rows].T, record)
            for row in range(finished):
                check_paid(paid.item(rows.start + row), record.rewards.item(row, -1), last_round)
            return finished, Played(rows, record)

        return self._in_calls(score, self._per_call)

    def _in_calls(
        self, play: Callable[[slice], tuple[int, Played]], size: int, part: slice = slice(None)
    ) -> Iterator[Played | Failed]:
        """Call `play` on `size` rows at a time. It also returns how many of them it finished."""
        first, last, _ = part.indices(len(self.seeds))
        for start in range(first, last, size):
            rows = slice(start, min(start + size, last))
            try:
                finished, played = play(rows)
            except (Exception, SystemExit) as error:
                if size == 1:
                    yield Failed(self.seeds[rows], error)
                else:  # an error must cost only its own run
                    yield from self._in_calls(play, 1, rows)
                continue
            if finished:
                yield played._replace(rows=slice(start, start + finished))
            if start + finished < rows.stop:  # `stop` was called
                raise KeyboardInterrupt

    # The comparators

    def best(self, played: Played) -> Floats:
        """The first notion's total at each of `rounds`, then each other notion's at the last.

        There is a row for each of the episodes, or one for all.
        """
        game, shared = self.games[played.rows.start], self._shared_totals
        if shared is not None and game.fixed:
            if len(self._rounds) not in shared:
                totals = interruptible(self._totals, game, self.episodes.episode(0))
                shared[len(self._rounds)] = totals
            return shared[len(self._rounds)]
        if played.episode is not None:
            return interruptible(self._totals, game, played.episode)
        return self._totals_by_row[played.rows]

    @cached_property
    def _totals_by_row(self) -> Floats:
        episodes = map(self.episodes.episode, range(len(self.seeds)))
        return np.array(interruptible(list, map(self._totals, self.games, episodes)))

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
        self.seeds: list[int] = []
        self._instances: list[Any] = []
        self._earned = np.empty((size, len(rounds)))  # without noise, and before any wrapper
        self._received = np.empty((size, len(rounds) if self._keeps_received else 1))
        self._best = np.empty((size, len(rounds) + len(self._notions) - 1))
        self._bonuses = np.empty(size)
        self._plays = np.empty((size, len(self._play_indices)), np.int32)

    def add(self, batch: Batch, played: Played) -> None:
        seeds, record = batch.seeds[played.rows], played.record
        count, rows = len(seeds), slice(len(self.seeds), len(self.seeds) + len(seeds))
        self._earned[rows] = record.values[:count]
        self._received[rows] = record.rewards[:count, -self._received.shape[1] :]
        self._bonuses[rows] = record.bonuses[:count]
        self._plays[rows] = record.arms[:count].take(self._play_indices, axis=1)
        if self._is_regret:
            self._best[rows] = batch.best(played)
        if self._has_instances:
            self._instances[rows] = map(json_form, batch.drawn[played.rows])
        self.seeds += seeds  # last, so that Ctrl-C leaves no row half filled

    def runs(self) -> Runs:
        count = len(self.seeds)
        earned, received = self._earned[:count], self._received[:count]
        runs = Runs(
            self._agent,
            seeds=np.array(self.seeds),
            rewards=received[:, -1].copy(),
            curves=received,
            plays=smallest_integers(self._plays[:count]),
            instances=np.array(self._instances[:count]) if self._has_instances else None,
            bonuses=self._bonuses[:count],
        )
        if not self._is_regret:
            return runs
        first, *others = self._notions
        best, other_bests = np.hsplit(self._best[:count], [earned.shape[1]])
        ends = [regret_gap(other_bests[:, i], earned[:, -1], each) for i, each in enumerate(others)]
        return runs._replace(
            curves=regret_gap(best, earned, first),
            other_regrets=np.column_stack(ends) if others else None,
            reward_curves=received if self._keeps_received else None,
        )
