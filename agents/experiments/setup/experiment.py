"""An environment and a line-up of agents: plays seeds and scores them."""

import time
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import gymnasium
import numpy as np

from agents._runtime.agent import Recipe
from agents._runtime.trainable import TrainableRecipe
from agents.experiments.execution.episodes import EpisodeRunner
from agents.experiments.records import Failure, Outcome, Runs
from agents.experiments.setup.describing import json_form
from agents.experiments.setup.environments import Env, Environments, game_of, is_unwrapped
from agents.experiments.setup.line_up import (
    Entry,
    LineUp,
    default_line_up,
    entry_recipe,
    loaded,
    named_entries,
    with_parameters,
)
from agents.experiments.usercode.fingerprint import fingerprint, playing
from fidelity_gym._core import Floats, Game, Ints, brief, regret_gap
from fidelity_gym.regret import exact_notion

_CHECKPOINTS_A_DECADE = 12
_PLAY_SAMPLES = 100


class Experiment:
    """Checks everything when it is made. A pickle holds only the inputs, so it travels light.

    Attributes:
        inputs: `env`, `env_kwargs` and `instances`, as they were given.
        given: the line-up by name, as it was given.
        entries: the same, with files loaded and a grid's `parameters` set.
        settings: all that must agree for runs to be compared.
        agents: for each agent, all that must agree for its runs to count as one agent's.
    """

    def __init__(
        self,
        env: Env,
        agents: LineUp | None,
        env_kwargs: Mapping[str, Any] | None,
        notion: str | Iterable[str] | None,
        instances: Any = None,
        parameters: Mapping[str, Mapping[str, Any]] | None = None,
    ) -> None:
        self.environments, parameters = Environments(env, env_kwargs, instances), parameters or {}
        self.inputs = env, self.environments.keywords, instances
        self.given = {} if agents is None else named_entries(agents)
        self._codes = {n: each for n, e in self.given.items() if _is_code(each := loaded(e))}
        self._is_stopped = np.zeros(1, np.int64)
        self._fixed_best: list[Floats] = []
        digests = {name: fingerprint(code) for name, code in self._codes.items()}
        with playing(self.user_code):
            self.given = self.given or default_line_up(self.env)
            self.entries: dict[str, Entry] = {
                name: with_parameters(self._codes.get(name, entry), parameters.get(name, {}))
                for name, entry in self.given.items()
            }
            self.notions = _checked_notions(self.game, notion)
            self.lists_notions = not isinstance(notion, str | None)
            samples = self.environments.samples()
            self.settings = self.environments.settings(samples) | {"notion": self.notion}
            self.agents = {name: self._describe(name, samples) for name in self.entries}
        if self.notions[1:]:
            self.settings["other_notions"] = list(self.notions[1:])
        for name, described in self.agents.items():
            described["fingerprint"] = digests.get(name, described["fingerprint"])
            if parameters.get(name):
                described["parameters"] = json_form(parameters[name])

    def __getstate__(self) -> dict[str, Any]:
        kept = "environments", "entries", "notions", "_is_stopped"
        return {name: vars(self)[name] for name in kept} | {"_fixed_best": []}

    @property
    def user_code(self) -> list[Any]:
        return [*self._codes.values(), *self.environments.user_code]

    @property
    def env(self) -> gymnasium.Env:
        """The environment; that of seed 0 if each seed has its own."""
        return self.environments.first

    @property
    def env_id(self) -> str:
        return self.environments.name

    @property
    def env_kwargs(self) -> dict[str, Any]:
        return self.environments.keywords

    @property
    def game(self) -> Game:
        return game_of(self.env)

    @property
    def notion(self) -> str:
        return self.notions[0]

    @cached_property
    def recipes(self) -> dict[str, Recipe]:
        return {name: entry_recipe(e, self.env, self.notion) for name, e in self.entries.items()}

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

    def is_compiled(self, name: str) -> bool:
        """Whether an agent's episodes run without the GIL."""
        return self.recipes[name].compiled and is_unwrapped(self.env)

    def stop(self) -> None:
        """Make `run` return what it has finished, in whatever thread of this process."""
        self._is_stopped[0] = 1

    def stage(self, names: Sequence[str], seed: int) -> EpisodeRunner:
        """These agents in the environment of `seed`."""
        environments, rounds = self.environments, self.curve_rounds
        if environments.draw is None:
            makers = [lambda name=name: self.recipes[name] for name in names]
            shared = self._is_stopped, self._fixed_best
            return EpisodeRunner(environments, {}, self.env, makers, self.notions, rounds, *shared)
        drawn = environments.drawn(seed)
        try:
            environments.check_like_first(env := environments.make(drawn))
            _checked_notions(game_of(env), self.notions)
        except ValueError as error:
            raise ValueError(f"in the instance of seed {seed}: {error}") from error
        makers = [lambda n=n: entry_recipe(self.entries[n], env, self.notion) for n in names]
        return EpisodeRunner(
            environments, drawn, env, makers, self.notions, rounds, self._is_stopped, []
        )

    def run(self, names: Sequence[str], seeds: Sequence[int]) -> Outcome:
        """Each seed's rewards are drawn, and its comparator found, once for all these agents.

        Wrappers may deal each agent rewards of its own, so under them `names` holds just one.
        """
        started, failures, interrupted = time.perf_counter(), [], False
        points, sampled = len(self.curve_rounds), self.play_rounds - 1
        best = np.zeros((len(seeds), points + len(self.notions) - 1))
        earned = np.zeros((len(names), len(seeds), points))
        rewards = np.full((len(names), len(seeds)), np.nan)
        plays = np.zeros((len(names), len(seeds), len(sampled)), np.int32)
        instances = np.full(len(seeds), None) if self.environments.draw else None
        try:
            for row, seed in enumerate(seeds):
                if row == 0 or instances is not None:
                    stage = self.stage(names, seed)
                    record, game, players = stage.record, stage.game, stage.players
                    if instances is not None:
                        instances[row] = json_form(stage.drawn)
                episode = game.first_episode(seed)
                best[row] = stage.best(episode)
                for i, play in enumerate(players):
                    try:
                        total = play(episode, seed)
                    except (Exception, SystemExit) as error:
                        failures.append(Failure.of(names[i], seed, error))
                        continue
                    if stage.dealt is not None:
                        best[row] = stage.best(stage.dealt)
                    earned[i, row], plays[i, row] = record.values, record.arms[sampled]
                    rewards[i, row] = total
                    if total != total:  # NaN, from a player that was stopped
                        raise KeyboardInterrupt
        except KeyboardInterrupt:
            interrupted = True
        curves = regret_gap(best[:, :points], earned)
        others: Any = regret_gap(best[:, points:], earned[..., -1:])
        others = others if self.notions[1:] else [None] * len(names)
        tried = [
            Runs(name, np.array(seeds), rewards[i], curves[i], plays[i], others[i], instances)
            for i, name in enumerate(names)
        ]
        runs = [each.take(done) for each in tried if (done := ~np.isnan(each.rewards)).any()]
        return Outcome(runs, failures, time.perf_counter() - started, interrupted)

    def _describe(self, name: str, samples: list[gymnasium.Env]) -> dict[str, Any]:
        recipes = [first := self.recipes[name]]
        if isinstance(first, TrainableRecipe) and self.environments.draw:
            raise ValueError(
                f"{name} trains on one environment, so it can't play instances; use "
                'means="random", or protocol=online'
            )
        if first.note:  # `auto` may choose another algorithm for another instance
            recipes += [entry_recipe(self.entries[name], env, self.notion) for env in samples[1:]]
        return {
            "given": json_form(self.given[name]),
            "note": " or ".join(sorted({each.note for each in recipes})),
            "knows_more": first.knows_more,
            "fingerprint": "; ".join(sorted({each.fingerprint for each in recipes})),
        } | ({"trainings": first.trainings} if isinstance(first, TrainableRecipe) else {})


def _is_code(entry: Entry) -> bool:
    return not isinstance(entry, str | Recipe)


def _checked_notions(game: Game, notion: Any) -> tuple[str, ...]:
    listed = (
        list(notion) if isinstance(notion, Iterable) and not isinstance(notion, str) else [notion]
    )
    if not listed or not all(isinstance(each, str | None) for each in listed):
        raise ValueError(f"notion must be a name or a list of names; got {brief(notion)}")
    return tuple(dict.fromkeys(exact_notion(game.problem, game.adversarial, n) for n in listed))
