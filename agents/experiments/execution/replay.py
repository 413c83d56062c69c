"""Playing stored runs again, to see every round of them."""

import functools
from collections import defaultdict
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from agents.experiments.execution.runner import Failed, Runner
from agents.experiments.records import Runs
from agents.experiments.setup.experiment import Experiment
from agents.experiments.threads import interruptible
from fidelity_gym import Problem
from fidelity_gym._core import (
    Episode,
    Episodes,
    Floats,
    Ints,
    blank_record,
    episode_loop,
    loop_inputs,
    short_repr,
)
from fidelity_gym._jit import kernel

_COLUMNS = "round", "arm", "base_reward", "fidelity_reward", "reward"
_OWN_INFO = "base_reward", "fidelity_reward", "base_rewards"
_LOGGED_ROUNDS = 2**21
"""The most rounds, over all its seeds, that a batch logs at once."""


def replay(experiment: Experiment, runs: Runs) -> Iterator[pd.DataFrame]:
    """The rounds of each run. Raises ValueError unless it comes out as it did."""
    entry, runner = experiment.line_up[runs.agent], Runner(experiment)
    rounds, horizon = experiment.curve_rounds, experiment.game.problem.horizon
    seeds, size, done = runs.seeds.tolist(), max(_LOGGED_ROUNDS // horizon, 1), 0
    for batch in runner.batches(seeds, rounds, entry.is_batched, size):
        steps = _StepLog(horizon, len(batch.seeds) if entry.is_batched else 1, entry.recipe.batched)
        next_played = functools.partial(next, batch.play(entry, steps.note), None)
        while True:
            try:
                played = interruptible(next_played) if entry.is_compiled else next_played()
            except KeyboardInterrupt:
                runner.stop()
                raise
            if played is None:
                break
            if isinstance(played, Failed):
                raise played.error
            for i, row in enumerate(range(played.rows.start, played.rows.stop)):
                arms, reward = played.record.arms[i], played.record.rewards[i, -1]
                _check_same(experiment, arms, reward, runs.take([done]))
                problem = batch.games[row].problem
                episode = played.episode or batch.episodes.episode(row)
                yield _frame(problem, episode, arms, steps, row if entry.is_batched else 0)
                done += 1
            if not entry.is_batched:
                steps.clear()


def _check_same(experiment: Experiment, arms: Ints, reward: float, run: Runs) -> None:
    is_same = np.isclose(reward, run.rewards[0], 1e-9, 1e-9) and np.array_equal(
        arms[experiment.play_rounds - 1], run.plays[0]
    )
    if not is_same:
        raise ValueError(
            f"{run.agent!r} on seed {run.seeds[0]} no longer comes out as it did: the agent or the "
            "environment has changed, or one of them depends on more than the seed"
        )


def _frame(
    problem: Problem, episode: Episode, arms: Ints, steps: "_StepLog", logged_row: int
) -> pd.DataFrame:
    arms = arms[arms >= 0]  # fewer, if a wrapper ended the episode
    bases, bonuses = _rewards_of(problem, episode, arms)
    columns = {
        "round": np.arange(1, len(arms) + 1),
        "arm": arms,
        "base_reward": bases,
        "fidelity_reward": bonuses,
    }
    rewards = steps.rewards[: len(arms)]
    if not (np.isnan(rewards).all() or np.allclose(rewards, bases + bonuses, 1e-6, 1e-6)):
        columns["reward"] = rewards
    logged = {name: values[: len(arms), logged_row] for name, values in steps.columns().items()}
    return pd.DataFrame(columns | logged)


class _Log(NamedTuple):
    """The state of an algorithm that plays `arms`, and notes each base reward."""

    arms: Ints
    bases: Floats


@kernel
def _choose(log: Any, t: int, key: int) -> int:
    return log.arms[t]


@kernel
def _learn(log: Any, t: int, arm: int, base: float, reward: float, key: int) -> None:
    log.bases[t] = base


def _rewards_of(problem: Problem, episode: Episode, arms: Ints) -> tuple[Floats, Floats]:
    """The base rewards and the bonuses that `arms` earn in `episode`, round by round."""
    record = blank_record(np.array([len(arms)]))
    log = _Log(np.array(arms, np.int64), np.zeros(len(arms)))
    play = episode_loop(_choose, _learn, episode.noise_code)
    play(log, loop_inputs(problem, Episodes.of(episode), record))
    return log.bases, problem.bonuses_along(arms)


class _StepLog:
    """The numbers that only the Gym loop sees: rewards after wrappers, infos and traces.

    It has a column for each of `seeds` seeds. A round for which a number wasn't given has NaN.
    """

    def __init__(self, horizon: int, seeds: int, is_batched: bool) -> None:
        self._shape, self._is_batched = (horizon, seeds), is_batched
        self.clear()

    def clear(self) -> None:
        self.rewards = np.full(self._shape[0], np.nan)
        self._info: dict[str, Floats] = defaultdict(lambda: np.full(self._shape, np.nan))
        self._trace: dict[str, Floats] = defaultdict(lambda: np.full(self._shape, np.nan))

    def note(self, t: int, agent: Any, reward: float | None, info: dict[str, Any]) -> None:
        self.rewards[t] = reward
        for key, value in info.items():
            if key not in _OWN_INFO and _is_number(value):
                self._info[str(key)][t] = float(value)
        if callable(trace := getattr(agent, "trace", None)):
            values = trace()
            if not (isinstance(values, Mapping) and all(map(self._fits, values.values()))):
                wanted = 'single numbers, as in {"index_0": 0.5}'
                if self._is_batched:
                    wanted = f"arrays of shape ({self._shape[1]},), with a number for each seed"
                raise ValueError(
                    f"trace() must return a dict of {wanted}; got {short_repr(values)}"
                )
            for key, value in values.items():
                self._trace[str(key)][t] = float(value) if _is_number(value) else value

    def _fits(self, value: Any) -> bool:
        return _is_number(value) or (self._is_batched and np.shape(value) == self._shape[1:])

    def columns(self) -> dict[str, Floats]:
        """By name. One that is already taken gets the prefix "info_" or "trace_"."""
        columns: dict[str, Floats] = {}
        for prefix, logged in (("info_", self._info), ("trace_", self._trace)):
            for name, values in logged.items():
                while name in _COLUMNS or name in columns:
                    name = prefix + name
                columns[name] = values
        return columns


def _is_number(value: Any) -> bool:
    """Whether it is one real number or truth value, from Python, NumPy or PyTorch."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    return isinstance(value, Real)
