"""A search for the cycle of arms that earns the most, when repeated from the present history.

It has three stages. The first guesses are the present cycle, the best streak of one arm, and
rotations of the top r arms in runs of L plays. Simulated annealing then edits the best of them.
Last, the winner is joined at its best phase. With no effort, it tries only the present cycle and
the best streak.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fidelity_gym._core.checks import Floats, Ints
from fidelity_gym._core.history import History
from fidelity_gym._core.planners.count_plan import CountGrid, take_highest
from fidelity_gym._core.planners.cycle_value import Simulator, cycle_value, is_same, simulator
from fidelity_gym._core.random import uniform
from fidelity_gym._jit import KernelOfState, compiled, kernel

if TYPE_CHECKING:
    from fidelity_gym.problem import Problem

_TEMPERATURE = 0.012
"""The loss in a cycle's total that annealing accepts with probability 1/e at its start, if the
bonuses spread over a range of 1."""

_PHASES = 16  # the most that are tried
_CLEARLY_BETTER = 1e-9
_DRAWS_PER_EDIT = 10
_COST_OF_AN_EDIT = 20  # in simulated plays


class CycleSearch(NamedTuple):
    simulator: Simulator
    tries_long_runs: bool  # longer than the table is wide, if the model's rule may need them
    temperature: float


def cycle_method(problem: "Problem", order_matters: bool) -> CountGrid | CycleSearch:
    """The first argument of `find_cycle`."""
    if problem.rules.counts_plays and not order_matters:
        return CountGrid()
    return CycleSearch(simulator(problem), not suits_cycles(problem, order_matters), _TEMPERATURE)


def suits_cycles(problem: "Problem", order_matters: bool) -> bool:
    """Whether the model claims that only the counts matter, or the streak, or the last few rounds.

    Otherwise the best plan may need a long opening, or follow a calendar, which no cycle does.
    """
    rules = problem.rules
    only_counts_matter = rules.counts_plays and not order_matters
    return only_counts_matter or rules.breaks_streaks or bool(problem.memory_span)


find_cycle = KernelOfState("find_plan")


@compiled
def find_plan(
    search: CycleSearch,
    history: History,
    means: Floats,
    bonuses: Floats,
    t: int,
    rounds: int,
    current_cycle: tuple[Ints, int, int],
    effort: int,
    key: int,
) -> tuple[int, int]:
    """Overwrite the present cycle with one that earns at least as much in `rounds` from round t.

    `current_cycle` is the array that holds it, its length and its phase. Returns the new length,
    and the effort spent.
    """
    best, best_length, phase = current_cycle
    rule = search.simulator
    width = min(max(bonuses.shape[1], rule.memory_span, 4), rounds)
    longest_run = rounds if search.tries_long_runs else width
    room = min(max(4 * longest_run, best_length), rounds)
    current, trial = np.empty(room, np.int64), np.empty(room, np.int64)
    ranking = np.empty(min(len(means), 4 * width + 16), np.int64)
    _rank_arms(means, bonuses, np.empty(len(means)), ranking)
    spent, best_value = bonuses.size // 2, -np.inf

    guess, n_arms, run = 0, 1, 1
    while n_arms <= min(len(ranking), room):
        if guess == 0:
            length = _shifted(best[:best_length], phase, trial)
        elif guess <= 2:
            length = _best_streak(means, bonuses, guess == 2, trial)
        elif effort == 0:
            return best_length, spent
        else:
            length = n_arms * run
            for i in range(length):
                trial[i] = ranking[i // run]
            run += 1 + run // 6 if run < width else run
            if n_arms == 1 or run > longest_run or n_arms * run > room:
                n_arms, run = n_arms + 1 + n_arms // 8, 1
        value, cost = cycle_value(rule, history, means, bonuses, t, rounds, trial[:length])
        spent, guess = spent + cost, guess + 1
        if value > best_value + _CLEARLY_BETTER:
            best_length, best_value = _copy(trial[:length], best), value

    current_length, current_value, annealed = _copy(best[:best_length], current), best_value, 0
    edited, draws = trial[: max(4 * width, best_length)], np.empty(_DRAWS_PER_EDIT)
    while annealed < effort:
        for i in range(len(draws)):
            draws[i] = uniform(key, annealed, i)
        length = _edit(current[:current_length], ranking, draws, edited)
        if is_same(trial[:length], current[:current_length]):
            annealed += _COST_OF_AN_EDIT
            continue
        value, cost = cycle_value(rule, history, means, bonuses, t, rounds, trial[:length])
        temperature = search.temperature * (1 - annealed / effort) * rounds / current_length
        if value > current_value + temperature * math.log(draws[-1]):
            current_length, current_value = _copy(trial[:length], current), value
            if value > best_value + _CLEARLY_BETTER:
                best_length, best_value = _copy(trial[:length], best), value
        annealed += cost

    # The phase changes the total too little for annealing to notice.
    length = _copy(best[:best_length], current)
    for shift in range(1, length, 1 + length // _PHASES):
        _shifted(current[:length], shift, trial)
        value, cost = cycle_value(rule, history, means, bonuses, t, rounds, trial[:length])
        spent += cost
        if value > best_value + _CLEARLY_BETTER:
            best_length, best_value = _copy(trial[:length], best), value
    return best_length, spent + annealed


@compiled
def _rank_arms(means: Floats, bonuses: Floats, peaks: Floats, ranking: Ints) -> None:
    """Fill `ranking` with the arms whose best single plays are worth the most."""
    for arm in range(len(means)):
        peaks[arm] = -np.inf
        for n in range(bonuses.shape[1]):
            peaks[arm] = max(peaks[arm], means[arm] + bonuses[arm, n])
    take_highest(peaks, ranking)


@compiled
def _best_streak(means: Floats, bonuses: Floats, has_break: bool, cycle: Ints) -> int:
    """Write the arm whose plays 1 … n average the most, or n of them and one play of another."""
    best, length, top = 0, 1, -np.inf
    for arm in range(len(means)):
        earned = 0.0
        for n in range(min(bonuses.shape[1], len(cycle) - 1)):
            earned += means[arm] + bonuses[arm, n]
            if earned > top * (n + 1):
                best, length, top = arm, n + 1, earned / (n + 1)
    for i in range(length):
        cycle[i] = best
    if not has_break or length == len(cycle):
        return 1
    top = -np.inf
    for arm in range(len(means)):
        if arm != best and means[arm] + bonuses[arm, 0] > top:
            cycle[length], top = arm, means[arm] + bonuses[arm, 0]
    return length + 1


@compiled
def _edit(cycle: Ints, ranking: Ints, draws: Floats, edited: Ints) -> int:
    """Write a variation of `cycle` to `edited`, chosen by uniform `draws`. Returns its length."""
    length, kind = _copy(cycle, edited), draws[0]
    at = int(draws[1] * length)
    if draws[3] < 0.5:  # the start of a run, which a uniform position seldom is if runs are long
        while at and cycle[at - 1] == cycle[at]:
            at -= 1
    if draws[4] < 0.3:  # the arm on either side of the position, or one with a log-uniform rank
        arm = cycle[at - 1] if draws[5] < 0.5 else cycle[at]
    else:
        arm = ranking[int((len(ranking) + 1) ** draws[6]) - 1]
    size = 1 if draws[7] < 0.6 else int(length ** draws[8])

    if kind < 0.2:  # swap two plays, at a log-uniform distance
        other = (at - int(length ** draws[2])) % length
        edited[at], edited[other] = cycle[other], cycle[at]
    elif kind < 0.25:  # exchange two arms throughout
        for i in range(length):
            if cycle[i] == arm or cycle[i] == cycle[at]:
                edited[i] = arm + cycle[at] - cycle[i]
    elif kind < 0.252:  # double the cycle, so that its halves can differ
        if 2 * length <= len(edited):
            length += _copy(cycle, edited[length:])
    else:
        removed = added = min(size, length - at)  # overwrite some plays,
        if kind >= 0.8:  # or insert them,
            removed, added = 0, min(size, len(edited) - length)
        elif kind >= 0.55 and removed < length:  # or delete them
            added = 0
        for i in range(at, at + added):
            edited[i] = arm
        length = at + added + _copy(cycle[at + removed :], edited[at + added :])
    return length


@compiled
def _shifted(cycle: Ints, phase: int, target: Ints) -> int:
    """Write `cycle` from `phase` on, as far as it fits. Returns the length written."""
    length = min(len(cycle), len(target))
    for i in range(length):
        target[i] = cycle[(phase + i) % len(cycle)]
    return length


@kernel
def _copy(source: Ints, target: Ints) -> int:
    """Returns the length of `source`. Numba takes seconds to compile `target[:n] = source`."""
    for i in range(len(source)):
        target[i] = source[i]
    return len(source)
