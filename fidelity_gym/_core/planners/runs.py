"""The best sequence in the subscription model: a dynamic program over streaks of one arm.

Let entry[j, s] be the most that s rounds earn if they don't end on arm j, less arm j's base
rewards over those rounds. A streak of j over rounds s + 1 … t then brings the total to
entry[j, s] + F_j(t − s) + (j's base rewards over t rounds). Each arm finds its best s by the
fastest search that the shape of its F allows.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fidelity_gym._core.checks import Floats, Ints, read_only
from fidelity_gym._core.episode import level
from fidelity_gym._core.history import History
from fidelity_gym._core.planners.inputs import checks_inputs, has_plays
from fidelity_gym._core.planners.paths import as_row
from fidelity_gym._jit import compiled, kernel

if TYPE_CHECKING:
    from fidelity_gym.problem import Problem

_CONCAVE, _CONVEX, _COUPON, _CYCLE, _SCAN = range(5)
_SEARCHES = {"decreasing": _CONCAVE, "increasing": _CONVEX, "coupon": _COUPON}


class Searches(NamedTuple):
    """Each arm's way to search. `spans` is the period of f, or the n from which f is constant."""

    methods: Ints
    spans: Ints

    def starts_per_round(self, horizon: int) -> int:
        """How many starts are tried in a round, by the arms whose f allows no faster search."""
        return int(np.minimum(self.spans, horizon)[self.methods >= _CYCLE].sum())


def searches(problem: "Problem") -> Searches:
    methods, spans = np.full(problem.n_arms, _SCAN), problem.thresholds.plays.copy()
    for arm in range(problem.n_arms):
        for family, method in _SEARCHES.items():
            if problem.members[family][arm]:
                methods[arm] = method
        if methods[arm] == _SCAN:
            spans[arm] = problem.constant_from[arm]
            if problem.periods[arm] < spans[arm] // 2:
                methods[arm], spans[arm] = _CYCLE, problem.periods[arm]
    return Searches(read_only(methods), read_only(spans))


class RunPlanner(NamedTuple):
    """The planner of a subscription."""

    cumulative: Floats
    searches: Searches

    @property
    def size(self) -> tuple[int, ...]:
        return len(self.cumulative), self.cumulative.shape[1] - 1

    def fewest_rounds(self, history: History) -> int | None:
        if not has_plays(history, self.size[0]):
            return None
        return int(history.plays.max()) if np.count_nonzero(history.plays) <= 1 else None

    @checks_inputs
    def plan_ahead(self, history: History, means: Floats, arms: Ints) -> None:
        _plan_from(self, history.plays, means, arms)


@compiled
def _plan_from(planner: RunPlanner, streaks: Ints, means: Floats, arms: Ints) -> None:
    best_streaks(planner.cumulative, planner.searches, as_row(means), streaks, arms)


@compiled
def best_streaks(
    cumulative: Floats, searches: Searches, levels: Floats, streaks: Ints, arms: Ints
) -> None:
    """Fill `arms` with the best sequence for a player whose streaks stand at `streaks`."""
    n_arms, horizon = len(cumulative), len(arms)
    entry = np.empty((n_arms, horizon))
    starts = np.zeros((n_arms, horizon + 1), np.int32)
    leaders = np.zeros((horizon + 1, 2), np.int32)  # the two best arms to end round t on
    candidates = np.empty((n_arms, horizon + 1, 2), np.int32)
    ends = np.zeros((n_arms, 2), np.int64)
    base = np.zeros(n_arms)
    first = second = 0.0
    for t in range(1, horizon + 1):
        before, before_without_leader = first, second
        first = second = -np.inf
        for arm in range(n_arms):
            gain, enter, streak = cumulative[arm], entry[arm], streaks[arm]
            from_others = before_without_leader if arm == leaders[t - 1, 0] else before
            enter[t - 1] = from_others - base[arm]
            if t == 1 and streak:
                enter[0] = -np.inf  # the streak can't restart without a break
            method, span = searches.methods[arm], searches.spans[arm]
            if method == _CONCAVE:
                start = _from_queue(enter, gain, candidates[arm], ends[arm], t)
            elif method == _CONVEX:
                start = _from_stack(enter, gain, candidates[arm], ends[arm], t)
            elif method == _COUPON:
                start = _from_period(enter, gain, starts[arm], span, t)
            elif method == _CYCLE:
                start = _from_phases(enter, gain, candidates[arm], span, t)
            else:
                start = _from_scan(enter, gain, ends[arm], span, t)
            total = enter[start] + gain[t - start]
            if streak and gain[streak + t] - gain[streak] >= total:
                total = gain[streak + t] - gain[streak]
                start = -1 - start  # negative marks the first streak going on, and keeps `start`
            starts[arm, t] = start
            base[arm] += level(levels, t - 1, arm)
            total += base[arm]
            if total > first:
                second, leaders[t, 1] = first, leaders[t, 0]
                first, leaders[t, 0] = total, arm
            elif total > second:
                second, leaders[t, 1] = total, arm
    t, arm = horizon, leaders[horizon, 0]
    while t:
        start = max(starts[arm, t], 0)
        arms[start:t] = arm
        t, arm = start, leaders[start, 1 if leaders[start, 0] == arm else 0]


@kernel
def _beats(entry: Floats, gain: Floats, start: int, rival: int, t: int) -> bool:
    """Whether a streak that ends in round t earns more from `start` than from `rival`."""
    return entry[start] + gain[t - start] > entry[rival] + gain[t - rival]


@kernel
def _better(entry: Floats, gain: Floats, start: int, rival: int, t: int) -> int:
    return start if _beats(entry, gain, start, rival, t) else rival


@kernel
def _overtakes(entry: Floats, gain: Floats, start: int, rival: int, behind: int) -> int:
    """The first round after `behind` at which `start` beats `rival`, or T + 1. It stays ahead."""
    ahead = len(entry)
    if not _beats(entry, gain, start, rival, ahead):
        return ahead + 1
    stride = 1  # an exponential search, because the answer is usually near
    while ahead - behind > 1:
        probe = min(behind + stride, (behind + ahead) // 2)
        if _beats(entry, gain, start, rival, probe):
            ahead = probe
        else:
            behind, stride = probe, 2 * stride
    return ahead


@kernel
def _from_queue(entry: Floats, gain: Floats, queue: Ints, ends: Ints, t: int) -> int:
    """Under a concave F, later starts overtake earlier ones. Rows are (start, leads from)."""
    head, tail, new = ends[0], ends[1], t - 1
    while tail > head and _beats(entry, gain, new, queue[tail - 1, 0], max(queue[tail - 1, 1], t)):
        tail -= 1
    leads_from = t
    if tail > head:
        leads_from = _overtakes(entry, gain, new, queue[tail - 1, 0], max(queue[tail - 1, 1], t))
    if leads_from <= len(entry):
        queue[tail, 0], queue[tail, 1] = new, leads_from
        tail += 1
    while tail - head > 1 and queue[head + 1, 1] <= t:
        head += 1
    ends[0], ends[1] = head, tail
    return queue[head, 0]


@kernel
def _from_stack(entry: Floats, gain: Floats, stack: Ints, ends: Ints, t: int) -> int:
    """Under a convex F, earlier starts overtake later ones. Rows are (start, overtaken at)."""
    size, new = ends[1], t - 1
    while size and stack[size - 1, 1] <= t:
        size -= 1
    if not size or not _beats(entry, gain, stack[size - 1, 0], new, t):
        overtaken = len(entry) + 1
        while size and not _beats(entry, gain, stack[size - 1, 0], new, stack[size - 1, 1] - 1):
            size -= 1
        if size:
            overtaken = _overtakes(entry, gain, stack[size - 1, 0], new, t)
        stack[size, 0], stack[size, 1] = new, overtaken
        size += 1
    ends[1] = size
    return stack[size - 1, 0]


@kernel
def _from_period(entry: Floats, gain: Floats, starts: Ints, period: int, t: int) -> int:
    """The best streak adds one play or one whole period to an earlier best streak, or to none."""
    best = t - 1
    for earlier in (t - 1, t - period):
        if earlier >= 0:
            start = starts[earlier] if starts[earlier] >= 0 else -1 - starts[earlier]
            best = _better(entry, gain, start, _better(entry, gain, earlier, best, t), t)
    return best


@kernel
def _from_phases(entry: Floats, gain: Floats, phases: Ints, period: int, t: int) -> int:
    """Starts that are whole periods apart keep their order, so only each phase's best is kept."""
    best, phase = t - 1, (t - 1) % period
    phases[phase, 0] = best if t <= period else _better(entry, gain, best, phases[phase, 0], t)
    top = -np.inf
    for phase in range(min(period, t)):
        start = phases[phase, 0]
        if entry[start] + gain[t - start] > top:
            best, top = start, entry[start] + gain[t - start]
    return best


@kernel
def _from_scan(entry: Floats, gain: Floats, ends: Ints, span: int, t: int) -> int:
    """Try every recent start. Older ones all gain alike, so `ends[0]` keeps their best."""
    oldest = max(t - span, 0)
    best = ends[0] = _better(entry, gain, oldest, ends[0], t)
    top = entry[best] + gain[t - best]
    for start in range(oldest + 1, t):
        if entry[start] + gain[t - start] > top:
            best, top = start, entry[start] + gain[t - start]
    return best
