"""A problem together with its hidden base rewards."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fidelity_gym._checks import Floats, Ints, read_only
from fidelity_gym._compile import kernel, unsigned
from fidelity_gym._problem import Problem
from fidelity_gym._random import ENVIRONMENT, seed_key, subkey, subkeys
from fidelity_gym.rewards.adversaries import Adversary, Draws, random_levels
from fidelity_gym.rewards.noise import NO_NOISE, Noise, add_noise

_NOISE, _LEVELS = 0, 1
"""The two keys of an episode."""


class Episode(NamedTuple):
    """One episode's base rewards. `levels` is one row of means, or a table of T rows."""

    levels: Floats
    noise_code: int
    noise_parameter: float
    noise_key: int


@kernel
def level(levels: Floats, t: int, arm: int) -> float:
    """The expected base reward in round t, counted from 0."""
    return levels[unsigned(t * (len(levels) > 1)), arm]


@kernel
def base_reward(episode: Episode, t: int, arm: int) -> float:
    levels, code, parameter, key = episode
    return add_noise(code, parameter, level(levels, t, arm), key, t, arm)


@kernel
def fill_base_rewards(episode: Episode, t: int, rewards: Floats) -> None:
    for arm in range(len(rewards)):
        rewards[arm] = base_reward(episode, t, arm)


@dataclass(frozen=True)
class RandomMeans(Adversary):
    """`means="random"`: one row of levels, drawn again for each episode."""

    kind = "random"

    def tables(self, problem: Problem, draws: Draws) -> Floats:
        return random_levels(draws, 1, problem.n_arms)


@dataclass(frozen=True, eq=False)
class Game:
    """All that an environment's keywords decide.

    An episode is named by a stream (the key of a seed) and by how many resets followed the seed.
    `source` gives its levels: fixed ones, or an adversary that draws them. Stochastic games have
    a `noise`.
    """

    problem: Problem
    source: Floats | Adversary
    noise: Noise | None
    arm_names: tuple[str, ...]

    @property
    def adversarial(self) -> bool:
        return self.noise is None

    @property
    def fixed(self) -> bool:
        """Whether all episodes have the same levels."""
        return isinstance(self.source, np.ndarray)

    @cached_property
    def noise_arguments(self) -> tuple[int, float]:
        return (NO_NOISE, 0.0) if self.noise is None else (self.noise.code, self.noise.parameter)

    def levels(self, streams: Ints, resets: Ints) -> Floats:
        """The levels of a batch of episodes, or a batch of one if they are `fixed`."""
        if isinstance(self.source, np.ndarray):
            return self.source[None]
        return self.source.tables(self.problem, Draws(subkeys(streams, resets, _LEVELS)))

    def noise_keys(self, streams: Ints, resets: Ints) -> Ints:
        return subkeys(streams, resets, _NOISE)

    def episode(self, stream: int, resets: int) -> Episode:
        if isinstance(self.source, np.ndarray):
            levels = self.source
        else:
            levels = self.levels(np.array([stream]), np.array([resets]))[0]
        return Episode(read_only(levels), *self.noise_arguments, subkey(stream, resets, _NOISE))

    def first_episode(self, seed: int) -> Episode:
        """The episode that follows `reset(seed=seed)`."""
        return self.episode(seed_key(seed, ENVIRONMENT), 0)

    def base(self, episode: Episode) -> Floats:
        """The episode's K means or T×K table, as `fidelity_gym.regret` takes them."""
        return episode.levels if self.adversarial else episode.levels[0]
