"""Playing one arm for a batch of rounds, and the switching cost that makes this worthwhile."""

import math
from typing import NamedTuple

import numpy as np

from agents.compiled import Floats, Ints, kernel
from fidelity_gym import Problem


class Batch(NamedTuple):
    arm: Ints
    first_round: Ints
    end: Ints


def no_batch() -> Batch:
    return Batch(*np.zeros((3, 1), np.int64))


@kernel
def is_batch_over(batch: Batch, t: int) -> bool:
    return t >= batch.end[0]


@kernel
def start_batch(batch: Batch, arm: int, t: int, length: int) -> None:
    batch.arm[0], batch.first_round[0], batch.end[0] = arm, t, t + length


@kernel
def batch_average_if_over(batch: Batch, total: Floats, t: int, reward: float) -> float:
    """Add round t's reward to `total`. Returns the batch's average if it ends here, else NaN."""
    total[0] = reward if t == batch.first_round[0] else total[0] + reward
    return total[0] / (t + 1 - batch.first_round[0]) if is_batch_over(batch, t + 1) else math.nan


def shortfall(earned: Floats, rate: float) -> float:
    """The most that a new streak falls short of `rate` a round, if n plays earn `earned[n]`."""
    return float(np.max(rate * np.arange(len(earned)) - earned))


def switching_cost(problem: Problem) -> float:
    """c: the largest `shortfall` of any arm from its average bonus."""
    if not problem.rules.order_matters:
        return 0.0
    return max(map(shortfall, problem.stay_cumulative, problem.average_bonus))


def is_small_beside_horizon(cost: float, problem: Problem) -> bool:
    """Whether cost ≤ K + T/(3 ln T), so that paying it a few times leaves regret sublinear."""
    return cost <= problem.n_arms + problem.horizon / (3 * math.log(problem.horizon + 1))
