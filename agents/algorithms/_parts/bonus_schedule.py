"""The bonus that `kl-ucb` and `thompson` add to an arm's index, and how long they hold an arm."""

import math
from typing import NamedTuple

import numpy as np

from agents.algorithms._parts.batches import switching_cost
from agents.compiled import Floats, Ints, kernel, read_only
from fidelity_gym import Problem

SETTINGS = (
    "increasing loyalty",
    "decreasing loyalty",
    "coupon loyalty",
    "coupon subscription",
    "step subscription",
)


class BonusSchedule(NamedTuple):
    bonuses: Floats  # by arm and plays so far; the last column serves for all later plays
    periods: Ints  # each arm's shortest batch
    switching_cost: float


def bonus_schedule(problem: Problem) -> BonusSchedule:
    averages = read_only(problem.average_bonus[:, None])
    single_rounds = read_only(np.ones(problem.n_arms, np.int64))
    if not problem.rules.breaks_streaks:
        bonuses = problem.fidelity if problem.is_all("decreasing") else averages
        return BonusSchedule(bonuses, single_rounds, 0.0)
    if problem.is_all("coupon"):
        return BonusSchedule(averages, problem.thresholds.plays, 0.0)
    return BonusSchedule(averages, single_rounds, switching_cost(problem))


@kernel
def bonus(schedule: BonusSchedule, arm: int, plays: int) -> float:
    """What to add to an arm's mean: its next bonus if that falls, otherwise its average bonus."""
    return schedule.bonuses[arm, min(plays, schedule.bonuses.shape[1] - 1)]


@kernel
def batch_length(schedule: BonusSchedule, arm: int, plays: int) -> int:
    """A coupon's period; under a step that costs c to restart, 1 + c + 2√(cN) + N/8."""
    cost = schedule.switching_cost
    if cost == 0:
        return schedule.periods[arm]
    return schedule.periods[arm] + int(cost + 2 * math.sqrt(cost * plays) + plays / 8)
