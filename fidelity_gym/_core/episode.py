"""One episode's base rewards."""

from typing import NamedTuple

import numpy as np

from fidelity_gym._core.checks import Floats, Ints, read_only
from fidelity_gym._core.distributions import beta, normal
from fidelity_gym._core.random import subkey, uniform
from fidelity_gym._jit import as_python, compiled, kernel, unsigned

NO_NOISE, BERNOULLI, BETA, CLIPPED, GAUSSIAN, BY_ARM, BERNOULLI_TOTAL, RESAMPLED = range(8)

_CODE, _PARAMETER, _LOW, _HIGH, _SAMPLES = range(5)
"""The columns of `Episode.noises`."""


class Episode(NamedTuple):
    """All that decides one episode's base rewards.

    `levels` holds the expected base rewards: one row of means, or a table of T rows. If all arms
    have Bernoulli noise of 0 or 1, or none, `noise_code` says so. Otherwise it is `BY_ARM`, and
    `noises` has each arm's code and parameter; then the reward range, unless that is (0, 1) and
    nothing follows; and then any samples to draw from.
    """

    levels: Floats
    noise_code: int
    noises: Floats
    noise_key: int


class Episodes(NamedTuple):
    """Episodes with the same kind of noise. `levels` has an entry for each, or one for all."""

    levels: Floats
    noise_code: int
    noises: Floats
    noise_keys: Ints

    @classmethod
    def of(cls, *episodes: Episode) -> "Episodes":
        levels, codes, noises, keys = zip(*episodes, strict=True)
        stacked = np.stack(levels) if len(levels) > 1 else levels[0][None]
        return cls(read_only(stacked), codes[0], noises[0], np.array(keys))

    def take(self, rows: slice) -> "Episodes":
        levels = self.levels[rows] if len(self.levels) > 1 else self.levels
        return Episodes(levels, self.noise_code, self.noises, self.noise_keys[rows])

    def episode(self, row: int) -> Episode:
        levels = self.levels[row if len(self.levels) > 1 else 0]
        return Episode(levels, self.noise_code, self.noises, self.noise_keys.item(row))


@kernel
def level(levels: Floats, t: int, arm: int) -> float:
    """The expected base reward in round t, counted from 0."""
    return levels[unsigned(t if len(levels) > 1 else 0), arm]


@kernel
def mean_reward(episode: Episode, t: int, arm: int) -> float:
    """`level`, faster if `noise_code` is known when compiling: noisy rewards have only one row."""
    return level(episode.levels, t if episode.noise_code == NO_NOISE else 0, arm)


@kernel
def _coin(mean: float, key: int, t: int, arm: int) -> float:
    return (uniform(key, t, arm) < mean) * 1.0


@kernel
def common_reward(episode: Episode, t: int, arm: int, bonus: float) -> float:
    mean = mean_reward(episode, t, arm)
    if episode.noise_code == BERNOULLI_TOTAL:
        return _coin(mean + bonus, episode.noise_key, t, arm) - bonus
    return _coin(mean, episode.noise_key, t, arm) if episode.noise_code == BERNOULLI else mean


@kernel
def any_reward(episode: Episode, t: int, arm: int, bonus: float) -> float:
    noises, key = episode.noises, episode.noise_key
    code, parameter = noises[arm, _CODE], noises[arm, _PARAMETER]
    low, high = (noises[arm, _LOW], noises[arm, _HIGH]) if noises.shape[1] > _LOW else (0.0, 1.0)
    mean = level(episode.levels, t, arm)
    if code == RESAMPLED:
        return mean + noises[arm, _SAMPLES + int(uniform(key, t, arm) * parameter)]
    if code in (BERNOULLI, BERNOULLI_TOTAL):
        included = bonus if code == BERNOULLI_TOTAL else 0.0
        is_high = _coin((mean + included - low) / (high - low), key, t, arm)
        return (high if is_high else low) - included
    return _noisy(code, parameter, mean, low, high, subkey(key, t, arm))


def reward_kernel(noise_code: int) -> object:
    """`(episode, t, arm, bonus) -> base reward`, without the slow-to-compile samplers if it can."""
    return any_reward if noise_code == BY_ARM else common_reward


@compiled
def _noisy(code: float, parameter: float, mean: float, low: float, high: float, key: int) -> float:
    # Clipping at the same distance on both sides keeps the mean.
    room = np.inf if code == GAUSSIAN else min(mean - low, high - mean)
    if room == 0:
        return mean
    if code == BETA:
        share = (mean - low) / (high - low)
        return min(low + (high - low) * beta(key, parameter * share, parameter * (1 - share)), high)
    reward = mean + max(-room, min(room, parameter * normal(key)))
    return reward if code == GAUSSIAN else max(low, min(reward, high))  # against rounding


def base_rewards(episode: Episode, start: int, stop: int, bonuses: Floats | None = None) -> Floats:
    """A fresh table of all arms' base rewards in the rounds from `start` up to `stop`.

    Noise on the total reward needs `bonuses`: what each arm would pay, as K numbers or as a row
    for each round. Without noise, and with plain Bernoulli noise, this doesn't start Numba.
    """
    levels, code, _, key = episode
    if code == NO_NOISE:
        return levels[start:stop].copy()
    if code == BERNOULLI:
        return as_python(_coin)(
            levels, key, np.arange(start, stop)[:, None], np.arange(levels.size)
        )
    table = np.zeros((stop - start, levels.size))
    if bonuses is not None:
        table[:] = bonuses
    elif np.any(episode.noises[:, 0] == BERNOULLI_TOTAL):
        raise ValueError("under noise on the total reward, base rewards depend on the bonuses")
    _replace_bonuses(table, *episode, start)
    return table


@kernel
def _replace_bonuses(
    table: Floats, levels: Floats, code: int, noises: Floats, key: int, start: int
) -> None:
    """Overwrite each bonus in `table` with the base reward that goes with it."""
    episode = Episode(levels, code, noises, key)
    for row in range(table.shape[0]):
        for arm in range(table.shape[1]):
            table[row, arm] = any_reward(episode, start + row, arm, table[row, arm])
