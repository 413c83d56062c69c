"""For the `anytime` agents: upper bounds on the base means, and switching costs, without T."""

from typing import NamedTuple

import numpy as np

from agents.algorithms._parts.batches import shortfall
from agents.algorithms._parts.variance_bounds import (
    COUNT,
    Centring,
    centred,
    discount,
    max_variance,
    offset,
    record,
    upper_bound,
)
from agents.compiled import Floats, Ints, flag, kernel, read_only
from fidelity_gym import Problem


class AnytimeBounds(NamedTuple):
    """Upper confidence bounds whose exploration rate grows with the round.

    Bounded rewards start from two pseudo-observations for each arm, a 0 and a 1.
    """

    forget: bool
    max_variance: float
    samples: Floats
    upper: Floats
    refreshes: Ints  # the rounds of the last and the next update of every arm's bound


def initial_bounds(problem: Problem, forget: bool) -> AnytimeBounds:
    return AnytimeBounds(
        flag("forget", forget),
        max_variance(problem),
        np.zeros((problem.n_arms, 3)),
        np.full(problem.n_arms, 0.5),
        np.zeros(2, np.int64),
    )


@kernel
def update_bounds(
    bounds: AnytimeBounds, centring: Centring, t: int, arm: int, base: float, slowdown: float
) -> bool:
    """Learn from round t. Returns whether every arm's bound was updated, not just this one's.

    `slowdown` multiplies the time constant of discounting.
    """
    samples, refreshes = bounds.samples, bounds.refreshes
    is_first = samples[arm, COUNT] == 0
    record(samples[arm], centred(centring, t, arm, base, is_first))
    updates_all = t >= refreshes[1] or (is_first and not centring.is_bounded)
    if updates_all:
        if bounds.forget:
            discount(samples, (t - refreshes[0]) / slowdown, t)
        interval = t ** (2 / 3) / 4 if bounds.forget else t / 8
        refreshes[0], refreshes[1] = t, t + 1 + int(interval)
    first, stop = (0, len(samples)) if updates_all else (arm, arm + 1)
    for j in range(first, stop):
        bounds.upper[j] = _upper_bound(bounds, centring, t, j)
    return updates_all


@kernel
def _upper_bound(bounds: AnytimeBounds, centring: Centring, t: int, arm: int) -> float:
    count, total, squares = bounds.samples[arm]
    if centring.is_bounded:
        return upper_bound(count + 2, total + 1, squares + 1, t + 1, bounds.max_variance)
    if count == 0:
        return centring.untried
    return offset(centring, arm) + upper_bound(count, total, squares, t + 1, bounds.max_variance)


def why_not_counting_plays(problem: Problem) -> str | None:
    """The `refuses` of an algorithm that takes a run on one arm to earn f(1) + f(2) + …."""
    if problem.rules.counts_plays:
        return None
    return f"it needs n to count the arm's plays, which the {problem.model} model doesn't claim"


def switching_costs(problem: Problem) -> Floats:
    """At [k], the most that a new run's bonuses fall short of their average over 2^k plays."""
    costs = np.zeros(problem.horizon.bit_length())
    if problem.rules.order_matters:
        for k in range(len(costs)):
            rows = problem.cumulative[:, : 2**k + 1]
            costs[k] = max(shortfall(earned, earned[-1] / 2**k) for earned in rows)
    return read_only(costs)


@kernel
def switching_cost_so_far(costs: Floats, t: int) -> float:
    """The entry of `switching_costs` for round t, which reads f no further than play t + 1."""
    return costs[int(np.log2(t + 1))]
