"""The best allocation: how often to play each arm, given the means, when order doesn't matter."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fidelity_gym._core.checks import Floats, Ints
from fidelity_gym._core.history import History
from fidelity_gym._core.planners.inputs import checks_inputs, has_plays
from fidelity_gym._jit import compiled, kernel

if TYPE_CHECKING:
    from fidelity_gym.problem import Problem

_LONG_TIER = 32
"""A tier is a run of equal values of f. From this length on, `_slide` is the faster method."""

_MOST_BREAKPOINTS = 32
"""With more breakpoints than this on one arm, `_split_at_breakpoints` gives up."""


def best_counts(problem: "Problem", means: Floats, horizon: int) -> Ints:
    """Each arm's plays in the optimum, by the fastest exact method that the functions allow."""
    if problem.is_all("increasing"):
        counts = np.zeros(problem.n_arms, np.int64)
        counts[np.argmax(horizon * means + problem.cumulative[:, horizon])] = horizon
        return counts
    if problem.is_all("decreasing"):
        return _merge(problem.fidelity, means, horizon)
    if problem.is_all("coupon"):
        return coupon_counts(problem, means, horizon)
    return split_plays(Splitter.of(problem), means, np.zeros(problem.n_arms, np.int64), horizon)


class Splitter(NamedTuple):
    """The planner of loyalty points, for any functions: it splits the rounds among the arms."""

    fidelity: Floats
    cumulative: Floats
    periods: Ints

    @classmethod
    def of(cls, problem: "Problem") -> "Splitter":
        return cls(problem.fidelity, problem.cumulative, problem.periods)

    @property
    def size(self) -> tuple[int, ...]:
        return self.fidelity.shape

    def fewest_rounds(self, history: History) -> int | None:
        if not has_plays(history, self.size[0]):
            return None
        return int(history.plays.sum())

    @checks_inputs
    def plan_ahead(self, history: History, means: Floats, arms: Ints) -> None:
        _plan_by_arm(self, history.plays, means, arms)


@compiled
def _plan_by_arm(splitter: Splitter, played: Ints, means: Floats, arms: Ints) -> None:
    t = 0
    for arm, plays in enumerate(split_plays(splitter, means, played, len(arms))):
        for _ in range(plays):
            arms[t], t = arm, t + 1


@compiled
def _merge(fidelity: Floats, means: Floats, horizon: int) -> Ints:
    """The T largest of the values μ_j + f_j(n), which fall along each arm. O(K² log T).

    With R plays left and a stride of R/K, the arm whose value a stride ahead is the largest
    must get that whole stride.
    """
    n_arms = len(means)
    counts = np.zeros(n_arms, np.int64)
    left = horizon
    while left:
        stride = max(left // n_arms, 1)
        best, best_value = 0, -np.inf
        for arm in range(n_arms):
            ahead = means[arm] + fidelity[arm, counts[arm] + stride - 1]
            if ahead > best_value:
                best, best_value = arm, ahead
        counts[best] += stride
        left -= stride
    return counts


def coupon_counts(problem: "Problem", means: Floats, horizon: int) -> Ints:
    """An unbounded knapsack whose items are whole periods, and single plays of the best mean.

    Among any ρ_b items, some have a total length that is a multiple of ρ_b. So fewer than ρ_b
    items need differ from the densest, b, and only that much of the horizon needs a search.
    """
    periods, bonuses = problem.thresholds
    arms = np.append(np.arange(problem.n_arms), np.argmax(means))
    lengths = np.append(periods, 1)
    values = np.append(periods * means + bonuses, means.max())
    densest = np.argmax(means + bonuses / periods)
    period = periods[densest]
    settled = max(horizon - period * periods.max(), 0) // period * period
    taken = _knapsack(lengths, values, horizon - settled)
    counts = np.bincount(arms, taken * lengths, problem.n_arms).astype(np.int64)
    counts[densest] += settled
    return counts


@compiled
def _knapsack(lengths: Ints, values: Floats, capacity: int) -> Ints:
    """How many of each item fill `capacity` exactly, with the highest value."""
    best = np.zeros(capacity + 1)
    last = np.zeros(capacity + 1, np.int64)
    for used in range(1, capacity + 1):
        best[used] = -np.inf
        for item in range(len(lengths)):
            if lengths[item] <= used and best[used - lengths[item]] + values[item] > best[used]:
                best[used], last[used] = best[used - lengths[item]] + values[item], item
    taken = np.zeros(len(lengths), np.int64)
    while capacity:
        taken[last[capacity]] += 1
        capacity -= lengths[last[capacity]]
    return taken


def split_steps(problem: "Problem", horizon: int) -> int:
    """What `split_plays` costs: K·T² at worst, and far less if f has few tiers or repeats."""
    tiers = 1 + np.count_nonzero(np.diff(problem.fidelity[:, :horizon]), axis=1)
    return horizon * int(np.minimum(_LONG_TIER * tiers, problem.periods.clip(max=horizon)).sum())


def plan_steps(problem: "Problem", rounds: int) -> int:
    """`split_steps`, or the far lower cost of `_split_at_breakpoints` if f seldom falls."""
    breakpoints = (1 + np.count_nonzero(np.diff(problem.fidelity) < 0, axis=1)).tolist()
    if max(breakpoints) <= _MOST_BREAKPOINTS and (choices := math.prod(breakpoints)) <= rounds:
        return problem.n_arms * (rounds + 2 * choices)
    return split_steps(problem, rounds)


@compiled
def split_plays(splitter: Splitter, means: Floats, played: Ints, plays: int) -> Ints:
    """The best further `plays` for any functions, after `played` of each arm."""
    (fidelity, cumulative, periods), n_arms = splitter, len(means)
    counts = np.zeros(n_arms, np.int64)
    if _split_at_breakpoints(splitter, means, played, plays, counts):
        return counts
    gains = np.empty((n_arms, plays + 1))
    for arm in range(n_arms):
        for n in range(plays + 1):
            gains[arm, n] = n * means[arm] + cumulative[arm, played[arm] + n]
    # best[j, n] is the most that n plays of arms 0 … j earn. The last arm needs no row.
    best = np.full((n_arms - 1, plays + 1), -np.inf)
    _raise_to(best[0], 0.0, gains[0])
    for arm in range(1, n_arms - 1):
        period = periods[arm]
        _add_arm(best[arm], best[arm - 1], gains[arm, :period], fidelity[arm, played[arm] :])
        for n in range(period, plays + 1):  # more plays than a period are some plays and a period
            longer = best[arm, n - period] + (gains[arm, period] - gains[arm, 0])
            best[arm, n] = max(best[arm, n], longer)
    for arm in range(n_arms - 1, 0, -1):
        top = -np.inf
        for n in range(plays + 1):
            if gains[arm, n] + best[arm - 1, plays - n] > top:
                top, counts[arm] = gains[arm, n] + best[arm - 1, plays - n], n
        plays -= counts[arm]
    counts[0] = plays
    return counts


@compiled
def _split_at_breakpoints(
    splitter: Splitter, means: Floats, played: Ints, plays: int, counts: Ints
) -> bool:
    """Fill `counts` by trying every choice of breakpoints, unless there are too many.

    A breakpoint is 0 plays, or the last play before f falls. Between breakpoints an arm's total is
    convex, so plays can move between two such arms, at no loss, until one reaches a breakpoint.
    Hence some optimum has all arms but one at breakpoints.
    """
    n_arms, choices = len(means), 1
    breakpoints, found = np.zeros((n_arms, _MOST_BREAKPOINTS), np.int64), np.ones(n_arms, np.int64)
    for arm in range(n_arms):
        f = splitter.fidelity[arm, played[arm] :]
        for n in range(1, plays):
            if f[n] < f[n - 1]:
                if found[arm] == _MOST_BREAKPOINTS:
                    return False
                breakpoints[arm, found[arm]] = n
                found[arm] += 1
        choices *= found[arm]
        if choices > plays:
            return False
    trial, top = np.empty(n_arms, np.int64), -np.inf
    for choice in range(choices):
        rest, total, digits = plays, 0.0, choice
        for arm in range(n_arms):
            n = trial[arm] = breakpoints[arm, digits % found[arm]]
            total += n * means[arm] + splitter.cumulative[arm, played[arm] + n]
            rest, digits = rest - n, digits // found[arm]
        if rest < 0:
            continue
        for free in range(n_arms):
            earned = splitter.cumulative[free, played[free] + trial[free] :]
            value = total + rest * means[free] + (earned[rest] - earned[0])
            if value > top:
                top = value
                for arm in range(n_arms):
                    counts[arm] = trial[arm]
                counts[free] += rest
    return True


@compiled
def _add_arm(best: Floats, before: Floats, gains: Floats, bonuses: Floats) -> None:
    """best[n] = max over k of before[n − k] + gains[k], taking the k a tier at a time."""
    queue, low = np.empty(len(best), np.int64), 0
    while low < len(gains):
        high = low
        while high + 1 < len(gains) and bonuses[high] == bonuses[low]:
            high += 1
        if high - low < _LONG_TIER:
            for k in range(low, high + 1):
                _raise_to(best[k:], gains[k], before)
        else:
            _slide(best[low:], before, gains[low : high + 1], queue)
        low = high + 1


@kernel
def _slide(best: Floats, before: Floats, gains: Floats, queue: Ints) -> None:
    """`_add_arm` for one tier, whose `gains` lie on a line: a sliding maximum, O(1) for each n."""
    head = tail = 0
    for n in range(len(best)):
        if head < tail and n - queue[head] == len(gains):
            head += 1
        while head < tail and (
            before[queue[tail - 1]] + gains[n - queue[tail - 1]] <= before[n] + gains[0]
        ):
            tail -= 1
        queue[tail], tail = n, tail + 1
        best[n] = max(best[n], before[queue[head]] + gains[n - queue[head]])


@kernel
def _raise_to(values: Floats, offset: float, candidates: Floats) -> None:
    """values[n] = max(values[n], offset + candidates[n])."""
    for n in range(len(values)):
        candidate = offset + candidates[n]
        values[n] = candidate if candidate > values[n] else values[n]
