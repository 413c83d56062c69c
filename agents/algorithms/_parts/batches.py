"""Holding one arm for several rounds."""

import math
from typing import NamedTuple

import numpy as np

from agents.compiled import Floats, Ints, kernel
from fidelity_gym import Problem


class Batch(NamedTuple):
    """The arm that is held, and the rounds at which its batch starts and ends."""

    arm: Ints
    rounds: Ints


def no_batch() -> Batch:
    return Batch(np.zeros(1, np.int64), np.zeros(2, np.int64))


@kernel
def is_batch_over(batch: Batch, t: int) -> bool:
    return t >= batch.rounds[1]


@kernel
def start_batch(batch: Batch, arm: int, t: int, length: int) -> None:
    batch.arm[0], batch.rounds[0], batch.rounds[1] = arm, t, t + length


@kernel
def batch_average_if_over(batch: Batch, total: Floats, t: int, reward: float) -> float:
    """Add round t's reward to `total`. Returns the batch's average if it ends here, else NaN."""
    total[0] = reward if t == batch.rounds[0] else total[0] + reward
    return total[0] / (t + 1 - batch.rounds[0]) if is_batch_over(batch, t + 1) else math.nan


def restart_cost(problem: Problem) -> float:
    """The most that a fresh streak can fall short of its arm's average bonus."""
    if not problem.rules.order_matters:
        return 0.0
    plays = np.arange(problem.horizon + 1)
    rows = zip(problem.average_bonus, problem.cumulative, strict=True)
    return max(float(np.max(average * plays - earned)) for average, earned in rows)


def is_affordable(cost: float, problem: Problem) -> bool:
    """Whether a loss of `cost` is sublinear, so that a player may risk it to stay safe."""
    return cost <= problem.n_arms + problem.horizon / (3 * math.log(problem.horizon + 1))
