"""Optimistic base means that don't depend on the horizon, for the `anytime` agents."""

from typing import NamedTuple

import numpy as np

from agents.algorithms._parts.variance_bounds import fade, record, upper_bound, variance_cap
from agents.compiled import Floats, Ints, flag, kernel, read_only
from fidelity_gym import Problem


class AnytimeBounds(NamedTuple):
    """Bounds for as many rounds as have passed, as if each arm had also paid one 0 and one 1."""

    forget: bool
    cap: float
    samples: Floats
    means: Floats
    rounds: Ints  # when all the bounds were last raised, and when they next are


def hopes(problem: Problem, forget: bool) -> AnytimeBounds:
    n_arms = problem.n_arms
    samples, means, rounds = np.zeros((n_arms, 3)), np.full(n_arms, 0.5), np.zeros(2, np.int64)
    return AnytimeBounds(flag("forget", forget), variance_cap(problem), samples, means, rounds)


@kernel
def update(hopes: AnytimeBounds, t: int, arm: int, base: float) -> bool:
    """Learn from round t. Returns whether every arm's bound moved, not just this one's."""
    samples, rounds = hopes.samples, hopes.rounds
    record(samples[arm], base)
    is_due = t >= rounds[1]
    if is_due:
        if hopes.forget:
            fade(samples, t - rounds[0], t)
        rounds[0], rounds[1] = t, t + 1 + int(t ** (2 / 3) / 4 if hopes.forget else t / 8)
    for j in range(0 if is_due else arm, len(samples) if is_due else arm + 1):
        count, total, squares = samples[j]
        hopes.means[j] = upper_bound(count + 2, total + 1, squares + 1, t + 1, hopes.cap)
    return is_due


def restart_costs(problem: Problem) -> Floats:
    """At [k], the most that a fresh start falls short of an arm's average over 2^k plays.

    Round t may read the entry at log₂(t + 1), which needs f no further than play t + 1.
    """
    costs = np.zeros(problem.horizon.bit_length())
    for k in range(len(costs) if problem.rules.order_matters else 0):
        earned = problem.cumulative[:, : 2**k + 1]
        costs[k] = np.max(earned[:, -1:] * np.linspace(0, 1, 2**k + 1) - earned)
    return read_only(costs)


@kernel
def restart_cost_so_far(costs: Floats, t: int) -> float:
    return costs[int(np.log2(t + 1))]
