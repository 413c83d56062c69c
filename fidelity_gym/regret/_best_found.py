"""The comparator of `best_found`: the optimum if it is within reach, and otherwise a fixed search.

Its efforts and its seeds are fixed here, and no agent's settings enter. A change that moves a
result, here or in the searches that it calls, must raise `BEST_FOUND_REVISION`.
"""

import functools
from typing import Any

import numpy as np

from fidelity_gym._core.checks import Floats, Ints, read_only
from fidelity_gym._core.loop import running_values, value
from fidelity_gym._core.planners.beam import beam_search
from fidelity_gym._core.planners.cycle_search import CycleSearch, cycle_method, find_cycle
from fidelity_gym._core.planners.cycle_value import search_table, simulator
from fidelity_gym._core.planners.graph import ProblemKey
from fidelity_gym._core.sums import running_row_sums
from fidelity_gym.models.model import check_value
from fidelity_gym.problem import Problem
from fidelity_gym.regret._comparators import Plan, best_sequence, best_single_arm, column_means
from fidelity_gym.regret._totals import checked_horizon, checked_levels

BEST_FOUND_REVISION = 1
"""The revision of the search behind `best_found`. Results of different revisions don't mix."""

_TEMPERATURES = 1, 4, 2, 1
_CYCLE_EFFORT, _CYCLE_EFFORT_A_ROUND = 5 * 10**7, 50_000
"""The cycle is annealed once at each of these multiples of the usual temperature, with the lesser
of these efforts. The unit of effort is one simulated play."""

_PHASES = 32
"""The beam follows the cycle from at most so many of its positions."""

_BEAM_EFFORT, _LEAST_EFFORT, _MOST_EFFORT, _END_ROUNDS = 5 * 10**7, 2000, 10**6, 30
"""The beam's effort is spread over the rounds, within these limits for each. The first and last
rounds get the most, since that is where a cycle falls short."""


def best_found(problem: Problem, base: Any, horizon: int | None = None) -> Plan:
    """The comparator of `best_found`: `best_sequence` if that is within its limit on cost.

    Past the limit it is the best plan that a cycle search and a beam search find, with a fixed
    effort and seed. Its value is what the plan really earns, and so at most the optimum.

    Examples:
        >>> problem = Problem("satiation", n_arms=2, horizon=100, retention=0.5, influence=1)
        >>> plan = best_found(problem, [0.9, 0.8])
        >>> round(plan.value, 2), plan.arms[:6].tolist()
        (52.56, [0, 1, 0, 1, 0, 1])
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
    arms, gains = _search(problem.normalised(), units.base(levels), horizon)
    totals = units.own_total(running_row_sums(gains[None])[0, 1:], rounds)
    check_value(problem, levels, arms, totals[-1])

    # The searches may have missed a plain plan, such as staying through a very long wait.
    single = best_single_arm(problem, levels if len(levels) > 1 else levels[0], horizon)
    rounding = 1e-12 * rounds * (units.scale + np.abs(totals / rounds).max())
    arms = single.arms if single.value > totals[-1] + rounding[-1] else arms
    earned = running_values(problem, levels, arms, rounds)
    totals[-1] = earned[-1]
    return read_only(arms), read_only(np.where(totals > earned + rounding, totals, earned))


def _search(problem: Problem, levels: Floats, horizon: int) -> tuple[Ints, Floats]:
    """The beam's plan, and what each round adds to the best total."""
    bonuses, cycle = search_table(problem), _best_cycle(problem, column_means(levels), horizon)
    t = np.arange(horizon)
    efforts = np.full(horizon, np.clip(_BEAM_EFFORT // horizon, _LEAST_EFFORT, _MOST_EFFORT))
    efforts[np.minimum(t, horizon - t) < _END_ROUNDS] = _MOST_EFFORT
    gains, arms = np.empty(horizon), np.empty(horizon, np.int64)
    rule, history, phases = simulator(problem), problem.history(), min(len(cycle), _PHASES)
    beam_search(rule, history, levels, bonuses, cycle, phases, efforts, gains, arms)
    return arms, gains


def _best_cycle(problem: Problem, means: Floats, horizon: int) -> Ints:
    method, history = cycle_method(problem, problem.order_matters), problem.history()
    means, bonuses = means - means.max(), search_table(problem)
    low, high = problem.bonus_range
    cycle, length = np.zeros(horizon, np.int64), 1
    effort = min(_CYCLE_EFFORT, _CYCLE_EFFORT_A_ROUND * horizon)
    for key, factor in enumerate(_TEMPERATURES):
        heated, so_far = method, (cycle, length, 0)
        if isinstance(method, CycleSearch):
            heated = method._replace(temperature=method.temperature * factor * (high - low))
        length, _ = find_cycle(heated, history, means, bonuses, 0, horizon, so_far, effort, key)
    return cycle[:length]
