"""Three aids that let a stochastic agent follow a table whose means change now and then.

- If an arm's mean has fallen, the agent forgets all rewards. If it has risen, it forgets that
  arm's. It forgets nothing while there have been more than 2 + 24t/T falls, since what it would
  learn afresh would be out of date too soon.
- A sweep plays every other arm once. There are up to 12 an episode, evenly spaced in ln(t + T/20),
  and so few that they cost at most about √(KT) in all.
- If an arm that the agent didn't choose pays far above its mean, it is played again, until either
  its mean has been found to have risen or the evidence has faded.
"""

import math
from typing import NamedTuple

import numpy as np

from agents.algorithms.adversarial.trust.change_detection import (
    FALL,
    RISE,
    ChangeDetector,
    add_reward,
    change_detector,
    detect_change,
    forget_arm,
)
from agents.compiled import Floats, Ints, kernel, read_only
from fidelity_gym import Problem

_NO_ARM = -1
_INTERRUPTED_ARM, _ARMS_LEFT = range(2)
_MOST_SWEEPS = 12
_SWEEP_OFFSET = 1 / 20


class Tracker(NamedTuple):
    detector: ChangeDetector
    horizon: int
    is_bounded: bool
    average_bonuses: Floats
    best_bonus: float
    switching_costs: Floats
    sweep_rates: Floats  # by the arm that a sweep would interrupt: sweeps per unit of ln t
    sweep_progress: Floats  # the next sweep starts when this reaches 1
    sweep: Ints  # the arm that it interrupted, and how many others are still to be played
    chosen: Ints  # the agent's own arm in this round
    repeated: Ints  # the arm that paid far above its mean, if any
    falls: Ints  # how often a mean has fallen


def new_tracker(problem: Problem, switching_costs: Floats) -> Tracker:
    n_arms, horizon = problem.n_arms, problem.horizon
    sweeps = np.minimum(math.sqrt(n_arms * horizon) / (switching_costs + n_arms), _MOST_SWEEPS)
    return Tracker(
        detector=change_detector(problem),
        horizon=horizon,
        is_bounded=problem.noise_sd is None,
        average_bonuses=problem.average_bonus,
        best_bonus=float(problem.average_bonus.max()),
        switching_costs=read_only(switching_costs),
        sweep_rates=read_only(sweeps / math.log(1 + 1 / _SWEEP_OFFSET)),
        sweep_progress=np.zeros(1),
        sweep=np.zeros(2, np.int64),
        chosen=np.zeros(1, np.int64),
        repeated=np.full(1, _NO_ARM),
        falls=np.zeros(1, np.int64),
    )


@kernel
def tracker_arm(tracker: Tracker, chosen: int) -> int:
    """The arm to play in place of the one that the agent has `chosen`, or that one."""
    tracker.chosen[0] = chosen
    if tracker.repeated[0] != _NO_ARM:
        return tracker.repeated[0]
    if tracker.sweep[_ARMS_LEFT]:
        return _swept_arm(tracker.sweep, len(tracker.sweep_rates))
    return chosen


@kernel
def _swept_arm(sweep: Ints, n_arms: int) -> int:
    return (sweep[_INTERRUPTED_ARM] + sweep[_ARMS_LEFT]) % n_arms


@kernel
def update_tracker(tracker: Tracker, t: int, arm: int, base: float) -> tuple[int, int]:
    """Learn from round t. Returns the start and the end of the range of arms to forget."""
    detector, bonuses, chosen = tracker.detector, tracker.average_bonuses, tracker.chosen[0]
    # A change matters only if, over the remaining rounds, it outweighs the cost of exploring again.
    tolerance = (tracker.switching_costs[arm] + 5 * len(bonuses)) / (tracker.horizon - t)
    first = end = 0
    direction = detect_change(detector, arm, base, tolerance)
    if direction == FALL:
        tracker.falls[0] += 1
        end = len(bonuses)
    elif direction == RISE:
        first, end = arm, arm + 1
    for other in range(first, end):
        forget_arm(detector, other)
    add_reward(detector, arm, base)

    is_ahead = base + bonuses[arm] > detector.means[chosen] + bonuses[chosen]
    if arm != chosen and is_ahead and detector.rises[arm] > 1:
        tracker.repeated[0] = arm
    elif arm == tracker.repeated[0]:
        tracker.repeated[0] = _NO_ARM
    _advance_sweeps(tracker, t, arm)
    return first, first if changes_too_often(tracker, t) else end


@kernel
def _advance_sweeps(tracker: Tracker, t: int, arm: int) -> None:
    sweep, n_arms = tracker.sweep, len(tracker.sweep_rates)
    if sweep[_ARMS_LEFT]:
        sweep[_ARMS_LEFT] -= arm == _swept_arm(sweep, n_arms)
        return
    rate = tracker.sweep_rates[arm] / (t + 1 + _SWEEP_OFFSET * tracker.horizon)
    if tracker.is_bounded:  # there is little to find if no arm could do much better than this one
        value = tracker.detector.means[arm] + tracker.average_bonuses[arm]
        rate *= min(2 * (1 + tracker.best_bonus - value), 1.0)
    tracker.sweep_progress[0] += rate
    if tracker.sweep_progress[0] >= 1:
        tracker.sweep_progress[0] = 0.0
        sweep[_INTERRUPTED_ARM], sweep[_ARMS_LEFT] = arm, n_arms - 1


@kernel
def changes_too_often(tracker: Tracker, t: int) -> bool:
    return tracker.falls[0] > 2 + 24 * t / tracker.horizon
