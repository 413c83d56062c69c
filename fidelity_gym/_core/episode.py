"""One episode's base rewards."""

from typing import NamedTuple

import numpy as np

from fidelity_gym._core.checks import Floats
from fidelity_gym._core.distributions import beta, normal
from fidelity_gym._core.kernels import as_python, compiled, kernel, unsigned
from fidelity_gym._core.random import subkey, uniform

NO_NOISE, BERNOULLI, BETA, CLIPPED, GAUSSIAN, BY_ARM = range(6)


class Episode(NamedTuple):
    """`levels` is one row of means, or a table of T rows.

    The two common noises get code of their own. Under `BY_ARM`, `noises` has each arm's code and
    parameter.
    """

    levels: Floats
    noise_code: int
    noises: Floats
    noise_key: int


@kernel
def level(levels: Floats, t: int, arm: int) -> float:
    """The expected base reward in round t, counted from 0."""
    return levels[unsigned(t * (len(levels) > 1)), arm]


@kernel
def mean_reward(episode: Episode, t: int, arm: int) -> float:
    """`level`, but faster where the noise is a constant: only noiseless rewards have a table."""
    return level(episode.levels, t * (episode.noise_code == NO_NOISE), arm)


@kernel
def _coin(mean: float, key: int, t: int, arm: int) -> float:
    return (uniform(key, t, arm) < mean) * 1.0


@kernel
def common_reward(episode: Episode, t: int, arm: int) -> float:
    mean = mean_reward(episode, t, arm)
    return _coin(mean, episode.noise_key, t, arm) if episode.noise_code == BERNOULLI else mean


@kernel
def any_reward(episode: Episode, t: int, arm: int) -> float:
    code, parameter = episode.noises[arm, 0], episode.noises[arm, 1]
    return _noisy(code, parameter, level(episode.levels, t, arm), episode.noise_key, t, arm)


def reward_kernel(noise_code: int) -> object:
    """`(episode, t, arm) -> base reward`. Samplers take seconds to compile, so most go without."""
    return any_reward if noise_code == BY_ARM else common_reward


@compiled
def _noisy(code: float, parameter: float, mean: float, key: int, t: int, arm: int) -> float:
    if code == BERNOULLI:
        return _coin(mean, key, t, arm)
    room = np.inf if code == GAUSSIAN else min(mean, 1 - mean)
    if room == 0:
        return mean
    if code == BETA:
        return beta(subkey(key, t, arm), parameter * mean, parameter * (1 - mean))
    return mean + max(-room, min(room, parameter * normal(subkey(key, t, arm))))


def base_rewards(episode: Episode, start: int, stop: int) -> Floats:
    """A fresh table of all arms' rewards in these rounds. The common noises need no Numba."""
    levels, code, _, key = episode
    if code == NO_NOISE:
        return levels[start:stop].copy()
    if code == BERNOULLI:
        return as_python(_coin)(
            levels, key, np.arange(start, stop)[:, None], np.arange(levels.size)
        )
    table = np.empty((stop - start, levels.size))
    _fill(table, *episode, start)
    return table


@kernel
def _fill(table: Floats, levels: Floats, code: int, noises: Floats, key: int, start: int) -> None:
    for row in range(table.shape[0]):
        for arm in range(table.shape[1]):
            table[row, arm] = any_reward(Episode(levels, code, noises, key), start + row, arm)
