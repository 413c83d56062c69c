"""The compiled loop over one episode, which plays every agent and scores every sequence."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fidelity_gym._checks import Floats, Ints
from fidelity_gym._compile import bound_kernel, kernel, unsigned
from fidelity_gym._game import Episode, base_reward, level
from fidelity_gym._problem import Problem
from fidelity_gym._rule import record_play
from fidelity_gym._sums import add


class Record(NamedTuple):
    """What an episode leaves behind. The next one overwrites it."""

    rounds: Ints  # rising checkpoints, of which the last ends the episode
    values: Floats  # at each, the total so far, with levels in place of noisy rewards
    arms: Ints
    tallies: Ints  # counts and streaks


def blank_record(problem: Problem, rounds: Ints) -> Record:
    arms, tallies = np.zeros(rounds[-1], np.int64), np.zeros((2, problem.n_arms), np.int64)
    return Record(rounds, np.zeros(len(rounds)), arms, tallies)


class Run(NamedTuple):
    """One episode, as the loop needs it."""

    subscription: bool
    fidelity: Floats
    record: Record
    episode: Episode
    key: int


Player = Callable[[Episode, int], float]
"""Plays an episode under a seed, fills a `Record`, and returns the total reward."""


# Each copy of `_play_episode` has its own values of these. A constant noise makes it faster.
choose: Any = None
learn: Any = None
noise_code: Any = None


@functools.cache
def episode_loop(choose: Callable, learn: Callable, noise_code: int) -> Callable[..., float]:
    """The compiled `(state, run) -> total reward` of an algorithm's two kernels."""
    return bound_kernel(_play_episode, choose=choose, learn=learn, noise_code=noise_code)


def _play_episode(state: Any, run: Run) -> float:
    subscription, fidelity, (rounds, values, arms, tallies), given, key = run
    episode = Episode(given.levels, noise_code, given.noise_parameter, given.noise_key)
    tallies[:] = 0
    counts, streaks = tallies[0], tallies[1]
    total = value = error = 0.0
    start = previous = 0
    for checkpoint, stop in enumerate(rounds):
        for t in range(start, stop):
            arm = choose(state, t, key)
            if not 0 <= arm < len(counts):
                raise ValueError("choose returned a number that is not an arm")
            base = base_reward(episode, t, arm)
            bonus = record_play(subscription, fidelity, counts, streaks, previous, arm)
            learn(state, t, arm, base, base + bonus, key)
            total += base + bonus
            value, error = add(value, error, level(episode.levels, t, arm) + bonus)
            arms[unsigned(t)] = previous = arm
        values[checkpoint], start = value + error, stop
    return total


@kernel
def next_in(arms: Ints, t: int, key: int) -> int:
    return arms[t]


@kernel
def learn_nothing(state: Any, t: int, arm: int, base: float, reward: float, key: int) -> None:
    pass


def follow(arms: Ints, run: Run) -> float:
    """Play a fixed sequence."""
    return episode_loop(next_in, learn_nothing, run.episode.noise_code)(arms, run)
