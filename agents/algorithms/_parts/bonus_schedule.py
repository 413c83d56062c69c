"""How `kl-ucb` and `thompson` use the known fidelity, setting by setting."""

import math
from typing import NamedTuple

import numpy as np

from agents.algorithms._parts.batches import restart_cost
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
    bonuses: Floats
    periods: Ints
    restart_cost: float


def guide(problem: Problem) -> BonusSchedule:
    bonuses, periods = read_only(problem.average_bonus[:, None]), np.ones(problem.n_arms, np.int64)
    if not problem.rules.breaks_streaks:
        falling = problem.is_all("decreasing")
        return BonusSchedule(problem.fidelity if falling else bonuses, read_only(periods), 0.0)
    if problem.is_all("coupon"):
        return BonusSchedule(bonuses, problem.thresholds.plays, 0.0)
    return BonusSchedule(bonuses, read_only(periods), restart_cost(problem))


def forgets(problem: Problem) -> bool:
    """Whether a play can stop counting within the horizon."""
    return problem.rules.order_matters and (problem.window or 0) < problem.horizon


@kernel
def bonus(guide: BonusSchedule, arm: int, plays: int) -> float:
    """What to add to an arm's mean: its next bonus if that falls, otherwise its average bonus."""
    return guide.bonuses[arm, min(plays, guide.bonuses.shape[1] - 1)]


@kernel
def batch_length(guide: BonusSchedule, arm: int, plays: int) -> int:
    """A coupon's period; under a step that costs c to restart, 1 + c + 2√(cN) + N/8."""
    cost = guide.restart_cost
    return guide.periods[arm] + (int(cost + 2 * math.sqrt(cost * plays) + plays / 8) if cost else 0)
