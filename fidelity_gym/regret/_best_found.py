"""The comparator of `best_found`: the optimum if it is within reach, and otherwise a fixed search.

Its efforts and its seeds are fixed here, and no agent's settings enter. A change that moves a
result, here or in the searches that it calls, must raise `BEST_FOUND_REVISION`.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from fidelity_gym._core.checks import Floats, Ints, read_only
from fidelity_gym._core.loop import running_values, value
from fidelity_gym._core.planners.beam import beam_search
from fidelity_gym._core.planners.cycle_search import CycleSearch, cycle_method, find_cycle
from fidelity_gym._core.planners.cycle_value import cycle_value, search_table, simulator
from fidelity_gym._core.planners.graph import ProblemKey
from fidelity_gym._core.sums import running_row_sums
from fidelity_gym.models.model import check_value
from fidelity_gym.problem import Problem
from fidelity_gym.regret._comparators import Plan, best_sequence, column_means
from fidelity_gym.regret._totals import checked_horizon, checked_levels

BEST_FOUND_REVISION = 1
"""The revision of the search behind `best_found`. Results of different revisions don't mix."""

_TEMPERATURES = 1, 4, 2, 1
_CYCLE_EFFORT, _CYCLE_EFFORT_A_ROUND = 5 * 10**7, 50_000
"""The cycle is annealed once at each of these multiples of the usual temperature, with the lesser
of these efforts. The unit of effort is one simulated play."""

_PAIRED_ARMS, _RUN_LENGTHS, _RIVALS = 4, 24, 3
"""Cycles of two runs are tried among so many arms and lengths, since annealing can miss one whose
neighbours are all poor. The best few also guide a beam each, at a share of the effort."""

_PHASES = 32
"""A beam follows its cycle from at most so many of its positions."""

_BEAM_EFFORT, _LEAST_EFFORT, _MOST_EFFORT, _END_ROUNDS = 12 * 10**7, 2000, 10**6, 50
"""The beam's effort is spread over the rounds, within these limits for each. The first and last
rounds get the most, since that is where a cycle falls short."""


def best_found(problem: Problem, base: Any, horizon: int | None = None) -> Plan:
    """The comparator of `best_found`: `best_sequence` if that is within its limit on cost.

    Past the limit it is the best plan that a cycle search and a beam search find, with a fixed
    effort and seed. Its value is what the plan really earns, and so at most the optimum.

    Examples:
        >>> problem = Problem("satiation", n_arms=2, horizon=30, retention=0.5, influence=1)
        >>> plan = best_found(problem, [0.9, 0.8])
        >>> round(plan.value, 2), plan.arms[:6].tolist()
        (16.39, [0, 1, 0, 1, 0, 1])
    """
    levels, horizon = checked_levels(problem, base, horizon), checked_horizon(problem, horizon)
    if not problem.rules.why_too_costly(problem, horizon, len(levels) > 1):
        return best_sequence(problem, base, horizon)
    arms = searched(problem, levels, horizon)[0]
    return Plan(value(problem, levels, arms), arms.copy())


def searched(problem: Problem, levels: Floats, horizon: int) -> tuple[Ints, Floats]:
    """The search's plan; and for each t, the most that any plan which it met earns in t rounds."""
    key = ProblemKey.of(problem, problem.bonus_table.tobytes(), problem.reward_range)
    return _searched(key, levels.tobytes(), horizon)


@functools.lru_cache(maxsize=2)  # `oracle` and the score both ask
def _searched(key: ProblemKey, level_bytes: bytes, horizon: int) -> tuple[Ints, Floats]:
    problem, units, rounds = key.problem, key.problem.units, np.arange(1, horizon + 1)
    levels = np.frombuffer(level_bytes).reshape(-1, problem.n_arms)
    # In the paper's units, so that the plan doesn't depend on the user's.
    plans, curves = zip(*_plans(problem.normalised(), units.base(levels), horizon), strict=True)
    totals = units.own_total(np.max(curves, axis=0), rounds)
    ends = np.array([curve[-1] for curve in curves])
    arms = plans[np.argmax(ends >= ends.max() - 1e-12 * horizon)]
    check_value(problem, levels, arms, totals[-1])
    earned = running_values(problem, levels, arms, rounds)
    totals[-1], rounding = earned[-1], 1e-12 * rounds * (units.scale + np.abs(levels).max())
    return read_only(arms), read_only(np.where(totals > earned + rounding, totals, earned))


def _plans(problem: Problem, levels: Floats, horizon: int) -> Iterator[tuple[Ints, Floats]]:
    """The best cycles, and the plan of a beam that each guides; with their best totals by round."""
    means, t = column_means(levels) - levels.max(), np.arange(horizon)
    rivals = _two_run_cycles(problem, means, horizon)
    rule, history, bonuses = simulator(problem), problem.history(), search_table(problem)
    effort = int(np.clip(_BEAM_EFFORT // horizon, _LEAST_EFFORT, _MOST_EFFORT))
    efforts = np.where(np.minimum(t, horizon - t) < _END_ROUNDS, _MOST_EFFORT, effort)
    cost_of_a_phase = problem.n_arms * (problem.n_arms + rule.size)
    for rank, cycle in enumerate([_annealed(problem, means, horizon, rivals[0]), *rivals]):
        parts = 4 * _RIVALS if rank else 1
        phases = min(len(cycle), _PHASES, effort // parts // cost_of_a_phase)
        if phases or not rank:  # with too many arms to follow even one phase, it is greedy play
            gains, arms = np.empty(horizon), np.empty(horizon, np.int64)
            share = efforts // parts if phases else 0 * efforts
            beam_search(rule, history, levels, bonuses, cycle, phases, share, gains, arms)
            yield arms, running_row_sums(gains[None])[0, 1:]
        arms = np.resize(cycle, horizon)
        yield arms, running_values(problem, levels, arms, t + 1)
    # The searches may have missed staying on one arm through a very long wait.
    arms = np.full(horizon, np.argmax(horizon * means + problem.stay_cumulative[:, horizon]))
    yield arms, running_values(problem, levels, arms, t + 1)


def _two_run_cycles(problem: Problem, means: Floats, horizon: int) -> list[Ints]:
    """The best few cycles that are a run of one arm and then a run of another, best first."""
    rule, history, bonuses = simulator(problem), problem.history(), search_table(problem)
    arms = np.argsort(-means - bonuses.max(axis=1), kind="stable")[:_PAIRED_ARMS]
    longest = min(max(bonuses.shape[1], rule.memory_span) + 1, horizon)
    lengths = np.unique(np.arange(_RUN_LENGTHS) * (longest - 1) // (_RUN_LENGTHS - 1) + 1)
    losses = {}
    for pair in itertools.combinations(arms, 2):
        for runs in itertools.product(lengths, repeat=2):
            cycle = np.repeat(pair, runs)[:horizon]
            total = cycle_value(rule, history, means, bonuses, 0, horizon, cycle)[0]
            losses[pair, runs] = -round(total, 8)  # so that rounding breaks no tie
    return [np.repeat(*best)[:horizon] for best in sorted(losses, key=losses.__getitem__)[:_RIVALS]]


def _annealed(problem: Problem, means: Floats, horizon: int, first: Ints) -> Ints:
    method, history = cycle_method(problem, problem.order_matters), problem.history()
    bonuses, (low, high) = search_table(problem), problem.bonus_range
    cycle, length = np.resize(first, horizon), len(first)
    effort = min(_CYCLE_EFFORT, _CYCLE_EFFORT_A_ROUND * horizon)
    effort //= 1 + problem.n_arms // 32  # a play may have to update every arm
    for key, factor in enumerate(_TEMPERATURES):
        heated, so_far = method, (cycle, length, 0)
        if isinstance(method, CycleSearch):
            heated = method._replace(temperature=method.temperature * factor * (high - low))
        length, _ = find_cycle(heated, history, means, bonuses, 0, horizon, so_far, effort, key)
    return cycle[:length]
