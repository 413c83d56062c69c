"""`spot-check`: follow the leader, and interrupt it now and then to sample every arm.

Time is cut into epochs. At a uniformly random moment of each, a check plays every arm p times, and
each arm's average stands for its whole epoch. The estimated totals get Gumbel noise of scale √V/10,
where V estimates their variance from the differences between successive checks. Until the next
check, play what is best for the resulting means. Where staying pays, that is the leader: the arm
with the best mean plus bonus from here on. Staying pays under increasing functions, a
subscription's coupons, and a window's f that is highest at m. Otherwise it is the model's exact
plan. Where that costs too much, play greedily if f decreases, and the leader if it doesn't.

A check costs about C = c + K, where c is the switching cost. So an epoch at round t lasts
`spacing`·(C²t)^(1/3) rounds, up to 8 times that if the leader is clear or the rewards are steady,
and at most 2t. p is 0.3·C/K, or 1. If c is over K + T/(3 ln T), checks stop at round 2T^(2/3).

Guarantee: Õ(C^(1/3)·T^(2/3)) against the best single arm, where staying pays and c is below that
limit; docs/proofs.md sketches the argument. There is none for plans of several arms. The constants
are tuned.
Revision 2: unbounded rewards may lie at any level.
Revision 3: it keeps to the leader under a window's f that is highest at m, without increasing.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from agents.algorithms._parts.arm_stats import revised_for_unbounded_rewards
from agents.algorithms._parts.batches import is_small_beside_horizon, switching_cost
from agents.compiled import (
    Algorithm,
    Floats,
    Ints,
    compiled,
    copy_history,
    kernel,
    positive,
    uniform,
)
from fidelity_gym import Problem

_END, _LENGTH, _CHECK, _PLAYS = range(4)
_THIS, _PREVIOUS = range(2)
_SQUARED_LENGTHS, _VARIANCE = range(2)
_LONGEST_STRETCH = 8.0
_VARIANCE_FLOOR = 0.02
"""Added to each epoch's variance, since two checks may agree by chance."""


class KeepLeader(NamedTuple):
    """The planner that changes nothing, so that the leader plays on."""

    unused: int = 0

    def plan_ahead(self, history: Any, means: Floats, arms: Ints) -> None:
        pass


class Greedy(NamedTuple):
    """The planner that takes the best mean plus next bonus."""

    fidelity: Floats
    trial: Any  # a history to play ahead in

    def plan_ahead(self, history: Any, means: Floats, arms: Ints) -> None:
        fidelity, trial = self
        copy_history(history, trial)
        for t in range(len(arms)):
            arms[t] = _greedy_arm(fidelity, trial.plays, means)
            trial.advance(arms[t])


@kernel
def _greedy_arm(fidelity: Floats, plays: Ints, means: Floats) -> int:
    best = 0
    for arm in range(1, len(means)):
        if means[arm] + fidelity[arm, plays[arm]] > means[best] + fidelity[best, plays[best]]:
            best = arm
    return best


class SpotCheck(NamedTuple):
    spacing: float
    check_cost: float  # C
    last_check: float  # no check starts in this round or later
    keeps_leader: bool
    is_bounded: bool
    cumulative: Floats
    planner: Any
    history: Any
    epoch: Ints  # its end, its length, the first round of its check, and p
    samples: Floats  # each arm's average in this check, and in the previous one
    totals: Floats  # each arm's estimated base rewards
    squares: Floats  # Σ length² over the epochs, and V
    arms: Ints  # planned up to the end of the next check
    first_round: Ints  # 0, unless it has taken over from another agent


def start(problem: Problem, *, spacing: float = 4.0) -> SpotCheck:
    planner, n_arms, horizon = _planner(problem), problem.n_arms, problem.horizon
    cost = switching_cost(problem)
    if is_small_beside_horizon(cost, problem):
        last_check = horizon - 2 * (cost + n_arms)
    else:
        last_check = 2 * horizon ** (2 / 3)
    return SpotCheck(
        spacing=positive("spacing", spacing),
        check_cost=cost + n_arms,
        last_check=last_check,
        keeps_leader=isinstance(planner, KeepLeader),
        is_bounded=problem.noise_sd is None,
        cumulative=problem.cumulative,
        planner=planner,
        history=problem.history(),
        epoch=np.array([n_arms, n_arms, 0, 1]),
        samples=np.zeros((2, n_arms)),
        totals=np.zeros(n_arms),
        squares=np.zeros(2),
        arms=np.zeros(horizon, np.int64),
        first_round=np.zeros(1, np.int64),
    )


def has_guarantee(problem: Problem) -> bool:
    is_cheap_to_switch = is_small_beside_horizon(switching_cost(problem), problem)
    return problem.noise_sd is None and rewards_staying(problem) and is_cheap_to_switch


def rewards_staying(problem: Problem) -> bool:
    """Whether no plan does much better than the best single arm, if the means are constant."""
    is_rising_or_coupon = problem.is_all("increasing") or problem.is_all("coupon")
    return (problem.rules.counts_plays and is_rising_or_coupon) or _peaks_in_full_window(problem)


def _peaks_in_full_window(problem: Problem) -> bool:
    """As coupons do whose periods divide m. Staying then soon earns each arm's highest bonus."""
    window = problem.memory_span
    if not (window and problem.rules.counts_plays and is_small_beside_horizon(window, problem)):
        return False
    f = problem.fidelity[:, :window]
    return bool(np.all(f[:, -1] == f.max(axis=1)))


def _planner(problem: Problem) -> Any:
    if rewards_staying(problem):
        return KeepLeader()
    try:
        return problem.planner()
    except ValueError:
        is_falling = problem.is_all("decreasing")
        return Greedy(problem.fidelity, problem.history()) if is_falling else KeepLeader()


@kernel
def take_over(state: SpotCheck, history: Any, t: int) -> None:
    """Make a fresh state start in round t, after the plays of another agent."""
    copy_history(history, state.history)
    state.first_round[0] = t
    state.epoch[_END] += t
    state.epoch[_CHECK] += t


@kernel
def choose(state: SpotCheck, t: int, key: int) -> int:
    if t == state.first_round[0]:
        _plan_check(state, uniform(key, t, 0))
    return state.arms[t]


@kernel
def learn(state: SpotCheck, t: int, arm: int, base: float, reward: float, key: int) -> None:
    state.history.advance(arm)
    check, plays = state.epoch[_CHECK], state.epoch[_PLAYS]
    if t >= check:
        state.samples[_THIS, arm] += base / plays
        if t + 1 == check + plays * len(state.totals) < len(state.arms):
            _replan(state, t + 1, key)


@compiled
def _replan(state: SpotCheck, t: int, key: int) -> None:
    _add_check_to_totals(state)
    n_arms, left = len(state.totals), len(state.arms) - t
    covered = state.epoch[_END] - state.first_round[0]
    means, noise = np.empty(n_arms), math.sqrt(state.squares[_VARIANCE]) / 10
    leader, top, first, second = 0, -np.inf, -np.inf, -np.inf
    for arm, plays in enumerate(state.history.plays):
        bonus = (state.cumulative[arm, plays + left] - state.cumulative[arm, plays]) / left
        value = state.totals[arm] + covered * bonus
        first, second = max(first, value), max(second, min(first, value))
        gumbel = -math.log(-math.log(uniform(key, t, 2 + arm)))
        means[arm] = (state.totals[arm] + noise * gumbel) / covered
        if means[arm] + bonus > top:
            leader, top = arm, means[arm] + bonus
    _start_epoch(state, first - second if state.keeps_leader else 0.0, uniform(key, t, 1))
    before_check, lowest = state.arms[t : state.epoch[_CHECK]], means.min()
    before_check[:] = leader
    for arm in range(n_arms):
        means[arm] -= lowest  # planners take no negative means
    if len(before_check):
        state.planner.plan_ahead(state.history, means, before_check)
    _plan_check(state, uniform(key, t, 0))


@kernel
def _add_check_to_totals(state: SpotCheck) -> None:
    length, samples, n_arms = float(state.epoch[_LENGTH]), state.samples, len(state.totals)
    if not state.is_bounded and state.squares[_SQUARED_LENGTHS] == 0:
        # The first check is compared with 0, which says nothing about unbounded rewards.
        samples[_PREVIOUS] = samples[_THIS].sum() / n_arms
    change = 0.0
    for arm in range(n_arms):
        state.totals[arm] += length * samples[_THIS, arm]
        change += (samples[_THIS, arm] - samples[_PREVIOUS, arm]) ** 2 / n_arms
        samples[_THIS, arm], samples[_PREVIOUS, arm] = 0.0, samples[_THIS, arm]
    state.squares[_SQUARED_LENGTHS] += length**2
    state.squares[_VARIANCE] += length**2 * (4 * change + _VARIANCE_FLOOR)


@kernel
def _start_epoch(state: SpotCheck, lead: float, position: float) -> None:
    """`lead` is the leader's, in estimated total, and `position` places the check."""
    epoch, squares, n_arms = state.epoch, state.squares, len(state.totals)
    begin, elapsed = epoch[_END], epoch[_END] - state.first_round[0]
    certainty = (lead**2 + 4 * _VARIANCE_FLOOR * squares[_SQUARED_LENGTHS]) / squares[_VARIANCE]
    stretch = min(max(certainty, 1.0), _LONGEST_STRETCH)
    wanted = state.spacing * stretch * (state.check_cost**2 * elapsed) ** (1 / 3)
    length = max(int(min(wanted, 2.0 * elapsed)), n_arms)
    plays = max(int(min(0.3 * state.check_cost, length / 2) / n_arms), 1)
    check = begin + int(position * (length - plays * n_arms + 1))
    epoch[_END], epoch[_LENGTH], epoch[_PLAYS] = begin + length, length, plays
    epoch[_CHECK] = check if check < state.last_check else len(state.arms)


@kernel
def _plan_check(state: SpotCheck, position: float) -> None:
    """Fill the rounds of the next check with p plays of each arm. `position` picks the first."""
    n_arms, plays = len(state.totals), state.epoch[_PLAYS]
    check = state.arms[state.epoch[_CHECK] : state.epoch[_CHECK] + plays * n_arms]
    for i in range(len(check)):
        check[i] = (int(position * n_arms) + i // plays) % n_arms


def _revision(problem: Problem) -> int:
    if _peaks_in_full_window(problem) and not problem.is_all("increasing"):
        return 3
    return revised_for_unbounded_rewards(problem)


SETTINGS = "general subscription", "general window"
ALGORITHM = Algorithm("spot-check", start, choose, learn, SETTINGS, revision=_revision)
