"""An experiment: the environments and the line-up, checked before anything plays."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from agents._runtime.agent import FIRST_TRAINING_SEED
from agents._runtime.trainable import Training
from agents.experiments.header import Header, json_form, versions
from agents.experiments.records import REWARD
from agents.experiments.setup.environments import Draw, Env, Environments, game_of
from agents.experiments.setup.line_up import (
    AgentSpec,
    LineUp,
    LineUpEntry,
    default_line_up,
    named_entries,
)
from agents.experiments.setup.settings import equivalent_preset, settings_of, sketches_of
from agents.experiments.usercode.fingerprint import running_user_code
from fidelity_gym._core import Game, Ints, short_repr, whole

MAX_SEEDS = 10**7
_CHECKPOINTS_A_DECADE = 12
_PLAY_SAMPLES = 100


class Inputs(NamedTuple):
    """The arguments of `compare` that may hold code, and that a folder therefore can't."""

    env: Env | None = None
    agents: Mapping[str, AgentSpec] | None = None
    env_kwargs: Mapping[str, Any] | None = None
    instances: Draw | str | None = None


class Experiment:
    """What `compare` is asked to play. Making one checks the input, and it never changes after.

    The arguments are those of `compare`. `parameters` has, by agent, those that a grid sets.

    Attributes:
        environments: makes each seed's environment.
        line_up: each agent's entry, by name.
        inputs: the arguments as they were given, for replays.
        curve_rounds, play_rounds: the rounds at which a run's regret, and its arm, are kept.
    """

    def __init__(
        self,
        env: Env,
        agents: LineUp | None,
        env_kwargs: Mapping[str, Any] | None,
        notion: str | Iterable[str] | None,
        instances: Draw | str | None = None,
        parameters: Mapping[str, Mapping[str, Any]] | None = None,
    ) -> None:
        self.environments = environments = Environments(env, env_kwargs, instances, notion)
        if agents is None:
            with running_user_code(environments.given_code):
                agents = default_line_up(environments.first)
        given = named_entries(agents)
        self.inputs = Inputs(env, given, environments.keywords, instances)
        self.line_up = {
            name: LineUpEntry(name, spec, (parameters or {}).get(name, {}), environments)
            for name, spec in given.items()
        }
        with running_user_code([*self._agents_code, *environments.given_code]):
            self.curve_rounds = _curve_rounds(self.game.problem.horizon)
            self.play_rounds = _play_rounds(self.game.problem.horizon)
            self._header = self._describe(lists_notions=not isinstance(notion, str | None))

    def __getstate__(self) -> dict[str, Any]:
        """What a worker needs."""
        needed = "environments", "line_up", "curve_rounds", "play_rounds"
        return {name: vars(self)[name] for name in needed}

    @property
    def game(self) -> Game:
        """The problem and the base rewards; those of seed 0 if each seed has its own."""
        return game_of(self.environments.first)

    @property
    def user_code(self) -> list[Any]:
        """The user's factories, functions and model."""
        return [*self._agents_code, *self.environments.given_code, *self.environments.models]

    def header(self, seeds: list[int]) -> Header:
        """The header for these seeds."""
        return self._header.but(seeds=seeds)

    def with_trainings(self, trainings: Mapping[str, Mapping[int, Training]]) -> Self:
        """A copy in which these agents play these policies, given by training seed."""
        trained = object.__new__(type(self))
        vars(trained).update(vars(self))
        trained.line_up = self.line_up | {
            name: self.line_up[name].with_trainings(own) for name, own in trainings.items()
        }
        return trained

    @property
    def _agents_code(self) -> list[Any]:
        return [entry.code for entry in self.line_up.values() if entry.code is not None]

    def _describe(self, lists_notions: bool) -> Header:
        environments = self.environments
        notions, samples = environments.notions, environments.samples()
        header = Header(
            settings=settings_of(environments, samples),
            agents={name: entry.describe(samples) for name, entry in self.line_up.items()},
            seeds=[],
            curve_rounds=self.curve_rounds.tolist(),
            play_rounds=self.play_rounds.tolist(),
            env_kwargs=json_form(environments.keywords),
            sketches=sketches_of(samples),
            preset=equivalent_preset(environments),
            notions=list(notions) if lists_notions and REWARD not in notions else [],
            versions=[versions()],
        )
        return Header.read(header.as_json())  # as it would come back from a file


def checked_seeds(seeds: Any) -> list[int]:
    """The seeds that a count or an iterable stands for, in rising order.

    Examples:
        >>> checked_seeds(3), checked_seeds([7, 2])
        ([0, 1, 2], [2, 7])
    """
    if isinstance(seeds, str) or not isinstance(seeds, Iterable):
        if whole("seeds", seeds, 1) > MAX_SEEDS:
            raise ValueError(f"seeds={seeds} is a count, and too large; for one seed, give a list")
        return list(range(int(seeds)))
    if isinstance(seeds, range):
        given: Sequence[Any] = seeds[: MAX_SEEDS + 1]
    else:
        given = list(itertools.islice(seeds, MAX_SEEDS + 1))  # an iterator may never end
    if len(given) > MAX_SEEDS:
        raise ValueError(f"seeds is too large: it has more than {MAX_SEEDS:,} seeds; use fewer")
    listed = [whole("a seed", seed, 0) for seed in given]
    if not listed or len(set(listed)) < len(listed) or max(listed) >= FIRST_TRAINING_SEED:
        raise ValueError(
            f"seeds must be one or more distinct numbers below 2**62: {short_repr(listed)}"
        )
    return sorted(listed)


def _curve_rounds(horizon: int) -> Ints:
    """Log-spaced rounds from 1 to T."""
    steps = np.arange(_CHECKPOINTS_A_DECADE * np.log10(horizon) + 1)
    rounds = np.rint(horizon * 10 ** (-steps / _CHECKPOINTS_A_DECADE))
    return np.unique(rounds.astype(np.int64))


def _play_rounds(horizon: int) -> Ints:
    """One round from each hundredth of the horizon.

    Evenly spaced rounds could all fall on the same arm of a periodic plan. So each lies at another
    fraction of its hundredth, taken from multiples of the golden ratio.
    """
    edges = np.linspace(0, horizon, min(_PLAY_SAMPLES, horizon) + 1).astype(np.int64)
    fractions = np.arange(len(edges) - 1) ** 2 * (np.sqrt(5) - 1) / 2 % 1
    return 1 + edges[:-1] + (fractions * np.diff(edges)).astype(np.int64)
