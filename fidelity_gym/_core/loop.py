"""The compiled loop over episodes, which plays every agent and scores every sequence."""

import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fidelity_gym._core.checks import Floats, Ints, read_only
from fidelity_gym._core.episode import NO_NOISE, Episode, Episodes, mean_reward, reward_kernel
from fidelity_gym._core.history import History, bonus_of, copied, copy_history
from fidelity_gym._core.sums import add
from fidelity_gym._core.units import Units, converted
from fidelity_gym._jit import bound_kernel, kernel, unsigned

if TYPE_CHECKING:
    from fidelity_gym.problem import Problem

_CACHE_LINE_BYTES = 128
_ROUNDS_PER_CHECK = 256
"""How many rounds the loop plays between two checks of `is_stopped`."""


class Record(NamedTuple):
    """The arrays into which the loop writes, with a row for each episode."""

    rounds: Ints  # rising checkpoints, of which the last ends an episode
    values: Floats  # at each, the total so far, with means in place of noisy rewards
    rewards: Floats  # at each, the total so far, noise included
    bonuses: Floats  # each episode's total fidelity reward
    arms: Ints
    is_stopped: Ints  # once another thread has set its one entry, the loop returns


class LoopInputs(NamedTuple):
    """Some episodes of one problem, as the loop needs them."""

    record: Record
    episodes: Episodes
    keys: Ints  # the player's random key in each
    n_arms: int
    bonus_table: Floats
    history: History
    first_history: History
    # The `Units` in which `learn` gets the rewards; empty if they are the problem's own. Given as
    # numbers, the conversion would be computed in either case, which slows `ucb` by a sixth.
    units: Floats
    memory: Ints  # what holds the player's state; each episode starts it as `first_memory`
    first_memory: Ints


def padded_copy(array: np.ndarray) -> np.ndarray:
    """A copy with unused memory on both sides, for an array that one thread writes every round.

    NumPy packs small arrays together, and two threads that write to one cache line slow each other.
    """
    padding = math.ceil(_CACHE_LINE_BYTES / array.itemsize)
    copy = np.empty(array.size + 2 * padding, array.dtype)[padding:-padding].reshape(array.shape)
    copy[...] = array
    return copy


def blank_record(rounds: Ints, episodes: int = 1, is_stopped: Ints | None = None) -> Record:
    """A record for so many episodes with these checkpoints."""
    return Record(
        rounds=rounds,
        values=np.zeros((episodes, len(rounds))),
        rewards=np.zeros((episodes, len(rounds))),
        bonuses=np.zeros(episodes),
        arms=np.zeros((episodes, rounds[-1]), np.int64),
        is_stopped=np.zeros(1, np.int64) if is_stopped is None else is_stopped,
    )


def loop_inputs(problem: "Problem", episodes: Episodes, record: Record) -> LoopInputs:
    """For a player that needs no reset, and whose key in each episode is that episode's row."""
    first, rows = problem.history(), np.arange(len(episodes.noise_keys))
    return LoopInputs(
        record=record,
        episodes=episodes,
        keys=rows,
        n_arms=problem.n_arms,
        bonus_table=problem.bonus_table,
        history=copied(first, padded_copy),
        first_history=first,
        units=np.zeros(0),
        memory=rows[:0],
        first_memory=rows[:0],
    )


# `episode_loop` compiles a copy of `_play_episodes` for each set of values of these globals.
choose: Any = None
learn: Any = None
base_reward: Any = None
noise_code: Any = None


@functools.cache
def episode_loop(choose: Callable, learn: Callable, noise_code: int) -> Callable[..., int]:
    """The compiled loop around an algorithm's two kernels.

    It takes `(state, LoopInputs)`, and returns how many episodes it finished: all, unless stopped.
    """
    noise = {"base_reward": reward_kernel(noise_code), "noise_code": noise_code}
    return bound_kernel(_play_episodes, choose=choose, learn=learn, **noise)


def _play_episodes(state: Any, run: LoopInputs) -> int:
    record, episodes, keys, n_arms, table, history, first_history, units, memory, first_memory = run
    for row in range(len(keys)):
        levels = episodes.levels[row if len(episodes.levels) > 1 else 0]
        episode = Episode(levels, noise_code, episodes.noises, episodes.noise_keys[row])
        key, arms = keys[row], record.arms[row]
        copy_history(first_history, history)
        for i in range(len(memory)):
            memory[i] = first_memory[i]
        total = bonuses = value = error = 0.0
        t = int(0)  # noqa: UP018, RUF046  # for a literal 0, Numba would compile kernels twice
        for checkpoint in range(len(record.rounds)):
            end = record.rounds[checkpoint]
            while t < end:
                if record.is_stopped[0]:
                    return row
                pause = t + _ROUNDS_PER_CHECK if end - t > _ROUNDS_PER_CHECK else end
                while t < pause:
                    arm = choose(state, t, key)
                    if not 0 <= arm < n_arms:
                        raise ValueError("choose returned a number that is not an arm")
                    bonus = bonus_of(table, history, arm)
                    base = base_reward(episode, t, arm, bonus)
                    history.advance(arm)
                    total += base + bonus
                    bonuses += bonus
                    value, error = add(value, error, mean_reward(episode, t, arm) + bonus)
                    if len(units):
                        base, bonus = converted(Units(units[0], units[1], units[2]), base, bonus)
                    learn(state, t, arm, base, base + bonus, key)
                    arms[unsigned(t)] = arm
                    t += 1
            record.values[row, checkpoint], record.rewards[row, checkpoint] = value + error, total
        record.bonuses[row] = bonuses
    return len(keys)


@kernel
def _next_in(arms: Ints, t: int, row: int) -> int:
    return arms[row, t]


@kernel
def learn_nothing(state: Any, t: int, arm: int, base: float, reward: float, key: int) -> None:
    """The `learn` of an algorithm that has nothing to learn."""


def follow(problem: "Problem", episodes: Episodes, arms: Any, record: Record) -> int:
    """Play a row of `arms` in each episode. Returns how many episodes were finished."""
    loop = episode_loop(_next_in, learn_nothing, episodes.noise_code)
    return loop(np.array(arms, np.int64, order="C"), loop_inputs(problem, episodes, record))


def running_values(problem: "Problem", levels: Floats, arms: Ints, rounds: Ints) -> Floats:
    """What `arms` have earned after each of the rising `rounds`, without noise."""
    noiseless = Episode(read_only(levels.view()), NO_NOISE, np.zeros((0, 2)), 0)
    follow(problem, Episodes.of(noiseless), [arms], record := blank_record(rounds))
    return record.values[0]


def value(problem: "Problem", levels: Floats, arms: Ints) -> float:
    """What `arms` earn in all, without noise."""
    return float(running_values(problem, levels, arms, np.array([len(arms)]))[0])
