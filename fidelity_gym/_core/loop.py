"""The compiled loop over one episode, which plays every agent and scores every sequence."""

import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fidelity_gym._core.checks import Floats, Ints, read_only
from fidelity_gym._core.episode import NO_NOISE, Episode, mean_reward, reward_kernel
from fidelity_gym._core.history import History, bonus_of, copied, copy_history
from fidelity_gym._core.sums import add
from fidelity_gym._core.units import UNCHANGED, Units, converted
from fidelity_gym._jit import bound_kernel, kernel, unsigned

if TYPE_CHECKING:
    from fidelity_gym.problem import Problem

_CACHE_LINE_BYTES = 128
_ROUNDS_PER_CHECK = 256
"""How many rounds the loop plays between two checks of `is_stopped`."""


class Record(NamedTuple):
    """The arrays into which the loop writes an episode. The next episode overwrites them."""

    rounds: Ints  # rising checkpoints, of which the last ends the episode
    values: Floats  # at each, the total so far, with means in place of noisy rewards
    arms: Ints
    history: History
    is_stopped: Ints  # once another thread has set its one entry, the loop returns NaN
    first: History  # what `history` is before the first round
    rewards: Floats  # at each checkpoint, the total reward so far, noise included
    bonus: Floats  # one entry: the episode's total fidelity reward
    n_arms: int


def padded_copy(array: np.ndarray) -> np.ndarray:
    """A copy with unused memory on both sides, for an array that one thread writes every round.

    NumPy packs small arrays together, and two threads that write to one cache line slow each other.
    """
    padding = math.ceil(_CACHE_LINE_BYTES / array.itemsize)
    copy = np.empty(array.size + 2 * padding, array.dtype)[padding:-padding].reshape(array.shape)
    copy[...] = array
    return copy


def blank_record(problem: "Problem", rounds: Ints) -> Record:
    """A record for episodes of `problem` with these checkpoints."""
    history = problem.history()
    return Record(
        rounds=rounds,
        values=np.zeros(len(rounds)),
        arms=np.zeros(rounds[-1], np.int64),
        history=copied(history, padded_copy),
        is_stopped=np.zeros(1, np.int64),
        first=history,
        rewards=np.zeros(len(rounds)),
        bonus=np.zeros(1),
        n_arms=problem.n_arms,
    )


class LoopInputs(NamedTuple):
    """One episode, as the loop needs it."""

    bonus_table: Floats
    record: Record
    episode: Episode
    key: int
    units: Units = UNCHANGED  # those in which `learn` gets the rewards


Player = Callable[[Episode, int], float]
"""Plays an episode under a seed, fills a `Record`, and returns the total reward."""


# `episode_loop` compiles a copy of `_play_episode` for each set of values of these globals.
choose: Any = None
learn: Any = None
base_reward: Any = None
noise_code: Any = None


@functools.cache
def episode_loop(choose: Callable, learn: Callable, noise_code: int) -> Callable[..., float]:
    """The compiled loop `(state, LoopInputs) -> total reward` around an algorithm's two kernels."""
    noise = {"base_reward": reward_kernel(noise_code), "noise_code": noise_code}
    return bound_kernel(_play_episode, choose=choose, learn=learn, **noise)


def _play_episode(state: Any, run: LoopInputs) -> float:
    table, record, given, key, units = run
    rounds, arms, history = record.rounds, record.arms, record.history
    episode = Episode(given.levels, noise_code, given.noises, given.noise_key)
    is_converted = units.base_offset != 0 or units.bonus_offset != 0 or units.scale != 1
    copy_history(record.first, history)
    total = bonuses = value = error = 0.0
    t = int(0)  # noqa: UP018, RUF046  # for a literal 0, Numba would compile every kernel twice
    for checkpoint in range(len(rounds)):
        end = rounds[checkpoint]
        while t < end:
            if record.is_stopped[0]:
                return math.nan
            pause = t + _ROUNDS_PER_CHECK if end - t > _ROUNDS_PER_CHECK else end
            while t < pause:
                arm = choose(state, t, key)
                if not 0 <= arm < record.n_arms:
                    raise ValueError("choose returned a number that is not an arm")
                bonus = bonus_of(table, history, arm)
                base = base_reward(episode, t, arm, bonus)
                history.advance(arm)
                seen, seen_bonus = converted(units, base, bonus) if is_converted else (base, bonus)
                learn(state, t, arm, seen, seen + seen_bonus, key)
                total += base + bonus
                bonuses += bonus
                value, error = add(value, error, mean_reward(episode, t, arm) + bonus)
                arms[unsigned(t)] = arm
                t += 1
        record.values[checkpoint], record.rewards[checkpoint] = value + error, total
    record.bonus[0] = bonuses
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
    follow(arms, LoopInputs(problem.bonus_table, record, noiseless, 0))
    return record.values


def value(problem: "Problem", levels: Floats, arms: Ints) -> float:
    """What `arms` earn in all, without noise."""
    return float(running_values(problem, levels, arms, np.array([len(arms)]))[0])
