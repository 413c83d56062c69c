"""Playing one arm for a batch of rounds, and the switching cost that makes this worthwhile."""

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


def switching_cost(problem: Problem) -> float:
    """c: the most that a new streak's bonuses fall short of its arm's average bonus, in total."""
    if not problem.rules.order_matters:
        return 0.0
    plays = np.arange(problem.horizon + 1)
    rows = zip(problem.average_bonus, problem.stay_cumulative, strict=True)
    return max(float(np.max(average * plays - earned)) for average, earned in rows)


def is_small_beside_horizon(cost: float, problem: Problem) -> bool:
    """Whether cost ≤ K + T/(3 ln T), so that paying it a few times leaves regret sublinear."""
    return cost <= problem.n_arms + problem.horizon / (3 * math.log(problem.horizon + 1))
