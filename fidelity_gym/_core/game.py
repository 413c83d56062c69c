"""A problem together with its hidden base rewards, and the log of the current episode."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from fidelity_gym._core.checks import Floats, Ints, read_only
from fidelity_gym._core.episode import (
    BERNOULLI,
    BERNOULLI_TOTAL,
    BY_ARM,
    NO_NOISE,
    Episode,
    Episodes,
)
from fidelity_gym._core.random import ENVIRONMENT, Draws, seed_key, seed_keys, subkey
from fidelity_gym._core.units import UNIT_RANGE
from fidelity_gym._jit import as_python, compiled_if_worthwhile

if TYPE_CHECKING:
    from fidelity_gym.problem import Problem
    from fidelity_gym.rewards.adversaries import Adversary
    from fidelity_gym.rewards.noise import Noise

_NOISE, _LEVELS = 0, 1
"""An episode has one random key for its noise, and one for drawing its means or its table."""


@dataclass(frozen=True, eq=False)
class Game:
    """A whole bandit instance: the `problem` that a player knows, and the base rewards it doesn't.

    Attributes:
        source: the *levels*, which are the expected base rewards as one row of means or a table
            of T rows; or an adversary that draws them for each episode.
        noise: one for all arms, or one for each. None if the rewards are adversarial.

    An episode is identified by a `stream`, the random key of a seed, and by the number of `resets`
    since that seed was given.
    """

    problem: "Problem"
    source: "Floats | Adversary"
    noise: "Noise | tuple[Noise, ...] | None"
    arm_names: tuple[str, ...]

    @property
    def adversarial(self) -> bool:
        return self.noise is None

    @property
    def fixed(self) -> bool:
        """Whether all episodes have the same levels."""
        return isinstance(self.source, np.ndarray)

    @cached_property
    def noises(self) -> tuple[int, Floats]:
        """An episode's `noise_code` and `noises`."""
        problem = self.problem
        if self.noise is None:
            return NO_NOISE, np.zeros((problem.n_arms, 2))
        listed = self.noise if isinstance(self.noise, tuple) else (self.noise,)
        is_plain = problem.reward_range == UNIT_RANGE and not any(n.residuals for n in listed)
        ends = () if is_plain else problem.reward_range
        rows = [(noise.code, noise.parameter, *ends, *noise.residuals) for noise in listed]
        table = np.zeros((problem.n_arms, max(map(len, rows))))
        table[:] = [row + (0.0,) * (table.shape[1] - len(row)) for row in rows]
        for code in (BERNOULLI, BERNOULLI_TOTAL):
            if is_plain and np.all(table[:, 0] == code):
                return code, table
        return BY_ARM, table

    @cached_property
    def has_noise_on_total(self) -> bool:
        """Whether some arm's base reward depends on the bonus that is paid with it."""
        return bool(np.any(self.noises[1][:, 0] == BERNOULLI_TOTAL))

    def levels(self, streams: Ints, resets: Ints) -> Floats:
        """The levels of a batch of episodes, or a batch of one if they are `fixed`."""
        if isinstance(self.source, np.ndarray):
            return self.source[None]
        return self.source.levels(self.problem, Draws(as_python(subkey)(streams, resets, _LEVELS)))

    def noise_keys(self, streams: Ints, resets: Ints) -> Ints:
        return as_python(subkey)(streams, resets, _NOISE)

    def episode(self, stream: int, resets: int) -> Episode:
        if isinstance(self.source, np.ndarray):
            levels = self.source
        else:
            levels = self.levels(np.array([stream]), np.array([resets]))[0]
        key = int(compiled_if_worthwhile(subkey)(stream, resets, _NOISE))
        return Episode(read_only(levels), *self.noises, key)

    def first_episode(self, seed: int) -> Episode:
        """The episode that follows `reset(seed=seed)`."""
        return self.episode(seed_key(seed, ENVIRONMENT), 0)

    def first_episodes(self, seeds: Sequence[int]) -> Episodes:
        """`first_episode` of each seed."""
        streams, resets = seed_keys(seeds, ENVIRONMENT), np.zeros(len(seeds), np.int64)
        levels = read_only(self.levels(streams, resets))
        return Episodes(levels, *self.noises, self.noise_keys(streams, resets))

    def base(self, episode: Episode) -> Floats:
        """The episode's K means or T×K table, as `fidelity_gym.regret` takes them."""
        return episode.levels if self.adversarial else episode.levels[0]


def check_paid(paid: float, scored: float, rounds: int) -> None:
    """Refuse a run unless its arms, played again for the score, earn what the episode paid."""
    if not math.isclose(paid, scored, rel_tol=1e-9, abs_tol=1e-9 * rounds):
        raise RuntimeError(
            f"the episode paid {paid:.12g}, but its arms earn {scored:.12g} when they are scored, "
            "so its regret would be wrong. Either the model's rule depends on more than the plays, "
            "or means one thing in Python and another compiled, or the environment's state was "
            "changed during the episode"
        )


class Ledger:
    """The actions and rewards of a single environment's current episode, before any wrapper.

    Attributes:
        episode: its base rewards, or None before the first reset.
        arms: the arms played so far.
        base_sums, reward_sums: each arm's summed base rewards, and its summed total rewards.
        earlier_rounds: the number of rounds in all episodes before this one.
    """

    def __init__(self, game: Game) -> None:
        self.game = game
        self.earlier_rounds = 0
        self.arms: list[int] = []
        self.open(None)

    def open(self, episode: Episode | None) -> None:
        """Start the log of a new episode."""
        self.earlier_rounds += len(self.arms)
        self.episode, self.arms = episode, []
        self.base_sums = [0.0] * self.game.problem.n_arms
        self.reward_sums = [0.0] * self.game.problem.n_arms
