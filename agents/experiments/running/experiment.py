"""One environment and a line-up of agents: plays seeds and scores them."""

import time
import traceback
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from agents._agent import Recipe
from agents.experiments.running.entries import Entry, LineUp, entry_recipe, named_entries
from fidelity_gym import ENV_IDS
from fidelity_gym._core import (
    Episode,
    Floats,
    Game,
    Ints,
    blank_record,
    brief,
    difference,
    inner,
    one_of,
)
from fidelity_gym.envs import FidelityEnv
from fidelity_gym.regret import comparator_curve, exact_notion

_CHECKPOINTS_A_DECADE = 12
_PLAY_SAMPLES = 100


class Runs(NamedTuple):
    """Finished runs of one agent, a row a seed."""

    agent: str
    seeds: Ints
    rewards: Floats
    curves: Floats
    plays: Ints

    def take(self, rows: Any) -> "Runs":
        return Runs(self.agent, *(np.asarray(column)[rows] for column in self[1:]))


class Failure(NamedTuple):
    """An error in an agent. `seed` is None if it came in training."""

    agent: str
    seed: int | None
    error: str
    traceback: str

    @classmethod
    def of(cls, agent: str, seed: int | None, error: Exception) -> "Failure":
        details = "".join(traceback.format_exception(error))
        return cls(agent, seed, f"{type(error).__name__}: {error}", details)


class Outcome(NamedTuple):
    runs: list[Runs]
    failures: list[Failure]
    seconds: float


class Experiment:
    """Checks everything when it is made. A pickle holds only the inputs, so it travels light."""

    def __init__(
        self,
        env_id: str,
        agents: LineUp | None,
        env_kwargs: Mapping[str, Any] | None,
        notion: str | None,
    ) -> None:
        if not isinstance(env_kwargs, Mapping | None):
            raise ValueError(f"env_kwargs must be a dict of keywords; got {brief(env_kwargs)}")
        self.env_id = one_of("environment", str(env_id).removeprefix("fidelity_gym:"), ENV_IDS)
        self.env_kwargs = dict(env_kwargs or {})
        self.env = self._make_env()
        self.notion = exact_notion(self.game.problem, self.game.adversarial, notion)
        self.entries: dict[str, Entry] = named_entries(agents, self.env)
        self.recipes = {
            name: entry_recipe(entry, self.env, self.notion) for name, entry in self.entries.items()
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return Experiment, (self.env_id, self.entries, self.env_kwargs, self.notion)

    @property
    def game(self) -> Game:
        return self.env.ledger.game

    @cached_property
    def curve_rounds(self) -> Ints:
        """Log-spaced, from 1 to T."""
        horizon = self.game.problem.horizon
        steps = np.arange(_CHECKPOINTS_A_DECADE * np.log10(horizon) + 1)
        rounds = np.rint(horizon * 10 ** (-steps / _CHECKPOINTS_A_DECADE))
        return np.unique(rounds.astype(np.int64))

    @cached_property
    def play_rounds(self) -> Ints:
        """One round from each hundredth of the horizon, placed so as to match no plan's period."""
        horizon = self.game.problem.horizon
        edges = np.linspace(0, horizon, min(_PLAY_SAMPLES, horizon) + 1).astype(np.int64)
        within = np.arange(len(edges) - 1) ** 2 * (np.sqrt(5) - 1) / 2 % 1
        return 1 + edges[:-1] + (within * np.diff(edges)).astype(np.int64)

    def train(self, name: str, progress: bool) -> Recipe | Failure:
        try:
            return self.recipes[name].trained(progress)
        except Exception as error:
            return Failure.of(name, None, error)

    def run(self, names: Sequence[str], seeds: Sequence[int]) -> Outcome:
        """Each seed's rewards are drawn, and its comparator found, once for all these agents."""
        started, game, failures = time.perf_counter(), self.game, []
        record, sampled = blank_record(game.problem, self.curve_rounds), self.play_rounds - 1
        players = [self.recipes[name].player(self.env, record) for name in names]
        best = np.zeros((len(seeds), len(record.rounds)))
        earned = np.zeros((len(names), *best.shape))
        rewards = np.full((len(names), len(seeds)), np.nan)
        plays = np.zeros((len(names), len(seeds), len(sampled)), np.int32)
        for row, seed in enumerate(seeds):
            episode = game.first_episode(seed)
            best[row] = self._fixed_curve if game.fixed else self._comparator_curve(episode)
            for i, play in enumerate(players):
                try:
                    rewards[i, row] = play(episode, seed)
                except Exception as error:
                    failures.append(Failure.of(names[i], seed, error))
                else:
                    earned[i, row], plays[i, row] = record.values, record.arms[sampled]
        curves, played = difference(best, earned), np.array(seeds)
        tried = [
            Runs(name, played, rewards[i], curves[i], plays[i]) for i, name in enumerate(names)
        ]
        runs = [each.take(done) for each in tried if (done := ~np.isnan(each.rewards)).any()]
        return Outcome(runs, failures, time.perf_counter() - started)

    @cached_property
    def _fixed_curve(self) -> Floats:
        return self._comparator_curve(self.game.first_episode(0))

    def _comparator_curve(self, episode: Episode) -> Floats:
        base = self.game.base(episode)
        return comparator_curve(self.game.problem, base, self.curve_rounds, self.notion)

    def _make_env(self) -> FidelityEnv:
        if "max_episode_steps" in self.env_kwargs:
            raise ValueError("max_episode_steps would cut episodes short; set horizon instead")
        return inner(gymnasium.make(self.env_id, **self.env_kwargs), FidelityEnv)
