"""The compiled loop over one episode, which plays every agent and scores every sequence."""

import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fidelity_gym._core.checks import Floats, Ints, read_only
from fidelity_gym._core.episode import NO_NOISE, Episode, mean_reward, reward_kernel
from fidelity_gym._core.kernels import bound_kernel, kernel, unsigned
from fidelity_gym._core.sums import add

if TYPE_CHECKING:
    from fidelity_gym.problem import Problem

_UNSTOPPED_ROUNDS = 256
"""How many rounds pass between two looks at `is_stopped`."""


class Record(NamedTuple):
    """What an episode leaves behind. The next one overwrites it."""

    rounds: Ints  # rising checkpoints, of which the last ends the episode
    values: Floats  # at each, the total so far, with levels in place of noisy rewards
    arms: Ints
    history: Any
    is_stopped: Ints  # once another thread has set its one entry, the loop returns NaN


def blank_record(problem: "Problem", rounds: Ints) -> Record:
    arms = np.zeros(rounds[-1], np.int64)
    return Record(rounds, np.zeros(len(rounds)), arms, problem.history(), np.zeros(1, np.int64))


class LoopInputs(NamedTuple):
    """One episode, as the loop needs it."""

    fidelity: Floats
    record: Record
    episode: Episode
    key: int


Player = Callable[[Episode, int], float]
"""Plays an episode under a seed, fills a `Record`, and returns the total reward."""


# Each copy of `_play_episode` has its own values of these. A constant noise makes it faster.
choose: Any = None
learn: Any = None
base_reward: Any = None
noise_code: Any = None


@functools.cache
def episode_loop(choose: Callable, learn: Callable, noise_code: int) -> Callable[..., float]:
    """The compiled `(state, run) -> total reward` of an algorithm's two kernels."""
    noise = {"base_reward": reward_kernel(noise_code), "noise_code": noise_code}
    return bound_kernel(_play_episode, choose=choose, learn=learn, **noise)


def _play_episode(state: Any, run: LoopInputs) -> float:
    fidelity, (rounds, values, arms, history, is_stopped), given, key = run
    episode = Episode(given.levels, noise_code, given.noises, given.noise_key)
    for part in history:
        for i in range(len(part)):
            part[i] = 0
    total = value = error = 0.0
    t = int(0)  # noqa: UP018, RUF046  # for a literal 0, Numba would compile every kernel twice
    for checkpoint in range(len(rounds)):
        end = rounds[checkpoint]
        while t < end:
            if is_stopped[0]:
                return math.nan
            pause = t + _UNSTOPPED_ROUNDS if end - t > _UNSTOPPED_ROUNDS else end
            while t < pause:
                arm = choose(state, t, key)
                if not 0 <= arm < len(fidelity):
                    raise ValueError("choose returned a number that is not an arm")
                base = base_reward(episode, t, arm)
                bonus = fidelity[arm, unsigned(history.plays[arm])]
                history.advance(arm)
                learn(state, t, arm, base, base + bonus, key)
                total += base + bonus
                value, error = add(value, error, mean_reward(episode, t, arm) + bonus)
                arms[unsigned(t)] = arm
                t += 1
        values[checkpoint] = value + error
    return total


@kernel
def _next_in(arms: Ints, t: int, key: int) -> int:
    return arms[t]


@kernel
def learn_nothing(state: Any, t: int, arm: int, base: float, reward: float, key: int) -> None:
    """The `learn` of an algorithm that has nothing to learn."""


def follow(arms: Ints, run: LoopInputs) -> float:
    """Play a fixed sequence."""
    return episode_loop(_next_in, learn_nothing, run.episode.noise_code)(arms, run)


def running_values(problem: "Problem", levels: Floats, arms: Ints, rounds: Ints) -> Floats:
    """What `arms` have earned after each of the rising `rounds`, without noise."""
    record = blank_record(problem, rounds)
    noiseless = Episode(read_only(levels.view()), NO_NOISE, np.zeros((0, 2)), 0)
    follow(arms, LoopInputs(problem.fidelity, record, noiseless, 0))
    return record.values


def value(problem: "Problem", levels: Floats, arms: Ints) -> float:
    return float(running_values(problem, levels, arms, np.array([len(arms)]))[0])
