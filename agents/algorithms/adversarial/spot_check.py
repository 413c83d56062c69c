"""`spot-check`: follow the leader, and interrupt it now and then to sample every arm.

Time is cut into epochs. At a uniformly random moment of each, a check plays every arm p times,
and each arm's average stands for its whole epoch. The estimated totals get Gumbel noise of scale
√V/10, where V gauges their variance by how far one check differs from the last. Until the next
check, play what is best for the resulting means: under increasing functions and coupons the arm
with the best mean plus bonus from here on, and otherwise the model's exact plan. Where that plan
costs too much, play greedily if f decreases, and the best arm if it doesn't.

A check costs about C = c + K, where c is the most that a restart can cost. So an epoch at round t
lasts `spacing`·(C²t)^(1/3) rounds, up to 8 times that if the leader is clear or the rewards are
steady, and at most 2t. p is 0.3·C/K, or 1. If c is over K + T/(3 ln T), no checks could keep it
safe, and they stop at round 2T^(2/3).

Guarantee: Õ(C^(1/3)·T^(2/3)) against the best single arm, for increasing functions and coupons
with c below that limit; docs/adversarial.md has the argument. None is proved for plans of several
arms. The constants are tuned.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from agents.algorithms._parts.batches import is_affordable, restart_cost
from agents.compiled import Algorithm, Floats, Ints, compiled, kernel, positive, uniform
from fidelity_gym import Problem

_END, _LENGTH, _CHECK, _PLAYS = range(4)
_LONGEST_STRETCH = 8.0
_LEAST_CHANGE = 0.02
"""Checks that agree exactly still leave some doubt."""


class KeepLeader(NamedTuple):
    """The planner that changes nothing."""

    unused: int = 0

    def plan_ahead(self, history: Any, means: Floats, arms: Ints) -> None:
        pass


class Greedy(NamedTuple):
    """The planner that takes the best mean plus next bonus."""

    fidelity: Floats
    trial: Any  # a history to play ahead in

    def plan_ahead(self, history: Any, means: Floats, arms: Ints) -> None:
        fidelity, trial = self
        for i in range(len(trial.plays)):
            trial.plays[i] = history.plays[i]
        for i in range(len(trial.memory)):
            trial.memory[i] = history.memory[i]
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
    cost: float
    last_check: float
    keeps_leader: bool
    cumulative: Floats
    planner: Any
    history: Any
    epoch: Ints  # its end, its length, the first round of its check, and p
    samples: Floats  # each arm's average in this check, and in the last
    totals: Floats
    squares: Floats  # Σ length² over the epochs, and V
    arms: Ints  # planned up to the end of the next check


def start(problem: Problem, *, spacing: float = 4.0) -> SpotCheck:
    planner, n_arms, horizon = _planner(problem), problem.n_arms, problem.horizon
    restart = restart_cost(problem)
    cost = restart + n_arms
    return SpotCheck(
        positive("spacing", spacing),
        cost,
        horizon - 2 * cost if is_affordable(restart, problem) else 2 * horizon ** (2 / 3),
        isinstance(planner, KeepLeader),
        problem.cumulative,
        planner,
        problem.history(),
        np.array([n_arms, n_arms, 0, 1]),
        np.zeros((2, n_arms)),
        np.zeros(n_arms),
        np.zeros(2),
        np.zeros(horizon, np.int64),
    )


def _planner(problem: Problem) -> Any:
    if problem.is_all("increasing") or problem.is_all("coupon"):
        return KeepLeader()
    try:
        return problem.planner()
    except ValueError:
        is_falling = problem.is_all("decreasing")
        return Greedy(problem.fidelity, problem.history()) if is_falling else KeepLeader()


@kernel
def choose(state: SpotCheck, t: int, key: int) -> int:
    if t == 0:
        _lay_check(state, uniform(key, t, 0))
    return state.arms[t]


@kernel
def learn(state: SpotCheck, t: int, arm: int, base: float, reward: float, key: int) -> None:
    state.history.advance(arm)
    check, plays = state.epoch[_CHECK], state.epoch[_PLAYS]
    if t >= check:
        state.samples[0, arm] += base / plays
        if t + 1 == check + plays * len(state.totals) < len(state.arms):
            _replan(state, t + 1, key)


@compiled
def _replan(state: SpotCheck, t: int, key: int) -> None:
    _count_check(state)
    n_arms, left, covered = len(state.totals), len(state.arms) - t, state.epoch[_END]
    means, noise = np.empty(n_arms), math.sqrt(state.squares[1]) / 10
    leader, top, first, second = 0, -np.inf, -np.inf, -np.inf
    for arm, plays in enumerate(state.history.plays):
        bonus = (state.cumulative[arm, plays + left] - state.cumulative[arm, plays]) / left
        value = state.totals[arm] + covered * bonus
        first, second = max(first, value), max(second, min(first, value))
        gumbel = -math.log(-math.log(uniform(key, t, 2 + arm)))
        means[arm] = (state.totals[arm] + noise * gumbel) / covered
        if means[arm] + bonus > top:
            leader, top = arm, means[arm] + bonus
    _next_epoch(state, first - second if state.keeps_leader else 0.0, uniform(key, t, 1))
    until, lowest = state.arms[t : state.epoch[_CHECK]], means.min()
    until[:] = leader
    for arm in range(n_arms):
        means[arm] -= lowest  # planners take no negative means
    if len(until):
        state.planner.plan_ahead(state.history, means, until)
    _lay_check(state, uniform(key, t, 0))


@kernel
def _count_check(state: SpotCheck) -> None:
    length, samples, change = float(state.epoch[_LENGTH]), state.samples, 0.0
    for arm in range(len(state.totals)):
        state.totals[arm] += length * samples[0, arm]
        change += (samples[0, arm] - samples[1, arm]) ** 2 / len(state.totals)
        samples[0, arm], samples[1, arm] = 0.0, samples[0, arm]
    state.squares[0] += length**2
    state.squares[1] += length**2 * (4 * change + _LEAST_CHANGE)


@kernel
def _next_epoch(state: SpotCheck, lead: float, position: float) -> None:
    epoch, n_arms, horizon = state.epoch, len(state.totals), len(state.arms)
    begin, calm = epoch[_END], (lead**2 + 4 * _LEAST_CHANGE * state.squares[0]) / state.squares[1]
    stretch = min(max(calm, 1.0), _LONGEST_STRETCH)
    wanted = state.spacing * stretch * (state.cost**2 * begin) ** (1 / 3)
    length = max(int(min(wanted, 2.0 * begin)), n_arms)
    plays = max(int(min(0.3 * state.cost, length / 2) / n_arms), 1)
    check = begin + int(position * (length - plays * n_arms + 1))
    epoch[_END], epoch[_LENGTH], epoch[_PLAYS] = begin + length, length, plays
    epoch[_CHECK] = check if check < state.last_check else horizon


@kernel
def _lay_check(state: SpotCheck, position: float) -> None:
    n_arms, plays = len(state.totals), state.epoch[_PLAYS]
    check = state.arms[state.epoch[_CHECK] : state.epoch[_CHECK] + plays * n_arms]
    for i in range(len(check)):
        check[i] = (int(position * n_arms) + i // plays) % n_arms


ALGORITHM = Algorithm(
    "spot-check", start, choose, learn, ("general subscription", "general window")
)
