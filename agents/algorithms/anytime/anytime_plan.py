"""`anytime-plan`: plan with upper bounds on the base means, for the part of f seen so far.

At round t it reads only f(1), …, f(t + 1), so its actions don't depend on T. It uses the first rule
that fits the model and those values:

1. `anytime-ucb`, if order doesn't matter, or if one arm is best (increasing f, or coupons).
2. `anytime-cycle`, if f decreases along a streak.
3. `anytime-graph`, if the exact state graph is small.
4. The approximate planner, for the next t + 1 rounds. `effort` multiplies its work.

Under a formula only the last applies. A user's rule may be undefined past round T, so the planner
doesn't simulate it there. The plans that would have looked so far can then depend on T.

With `forget`, old rewards are discounted, more slowly where switches cost more or arms are many.

Guarantee: none is proved.

Revision 2, in users' models: it leaves the cycle where a beam search does better.
"""

from typing import Any, NamedTuple

import numpy as np

from agents.algorithms._parts.anytime_bounds import (
    AnytimeBounds,
    initial_bounds,
    switching_cost_so_far,
    switching_costs,
    update_bounds,
)
from agents.algorithms._parts.approximate_plan import planned_arm, revised_for_users_models
from agents.algorithms._parts.batches import Batch, no_batch
from agents.algorithms._parts.policy_iteration import (
    QUICK_TRANSITIONS,
    GraphPolicy,
    advance_state,
    empty_policy,
    initial_policy,
    is_quick,
)
from agents.algorithms._parts.replanning import (
    Replanner,
    may_replan,
    next_full_search,
    replan,
    replanner,
)
from agents.algorithms._parts.variance_bounds import COUNT, Centring, centring, discount_slowdown
from agents.algorithms.anytime import anytime_cycle, anytime_graph, anytime_ucb
from agents.compiled import Algorithm, Floats, Ints, kernel, read_only, uniform
from fidelity_gym import Problem
from fidelity_gym._core import search_table

_ROUNDING = 1e-12

_choose_by_index: Any = anytime_ucb.choose
_choose_by_cycle: Any = anytime_cycle.choose
_choose_by_graph: Any = anytime_graph.choose


class AnytimePlan(NamedTuple):
    """It has the fields of the first three rules' states, so their `choose` kernels run on it."""

    index_until: int  # each rule fits in the rounds before its entry here
    cycle_until: int
    graph_until: int
    decreasing_until: int
    coupons_until: int
    fidelity: Floats
    cumulative: Floats
    widths: Ints  # at [t], the n from which f(1), …, f(t + 1) is constant
    periods: Ints
    switching_costs: Floats
    history: Any
    bounds: AnytimeBounds
    centring: Centring
    indices: Floats
    after_switch: Floats
    batch: Batch
    policy: GraphPolicy
    rewards: Floats
    replan_counts: Floats
    needs_plan: Ints
    full_search_at: Ints  # the round of the full search that follows one with no effort
    planner: Replanner
    has_table: bool | None  # None if not, which makes Numba drop the code that needs one


def start(problem: Problem, *, effort: float = 1.0, forget: bool = False) -> AnytimePlan:
    played, problem = problem, _with_table(problem)
    n_arms, horizon, rules, f = problem.n_arms, problem.horizon, problem.rules, problem.fidelity
    decreasing_until = _rounds_until(f > np.minimum.accumulate(f, axis=1) + _ROUNDING)
    increasing_until = _rounds_until(f < np.maximum.accumulate(f, axis=1) - _ROUNDING)
    coupons_until = (
        _coupons_until(problem) if rules.breaks_streaks or not rules.order_matters else 0
    )
    index_until = max(increasing_until, coupons_until) if rules.order_matters else horizon

    changes = np.append(True, np.any(f[:, 1:] != f[:, :-1], axis=0))
    widths = np.maximum.accumulate(changes * np.arange(1, horizon + 1))
    depth = problem.window or max(min(256, QUICK_TRANSITIONS // n_arms**2), 1)
    has_graph = not anytime_graph.ALGORITHM.misfit(problem) and is_quick(problem, depth)
    return AnytimePlan(
        index_until if rules.counts_plays else 0,
        decreasing_until if rules.breaks_streaks else 0,
        int(np.searchsorted(widths, depth, "right")) if has_graph else 0,
        decreasing_until,
        coupons_until,
        f,
        problem.cumulative,
        read_only(widths),
        read_only(problem.thresholds.plays),
        switching_costs(problem),
        played.history(),
        initial_bounds(problem, forget),
        centring(problem),
        np.zeros(n_arms),
        np.zeros(n_arms),
        no_batch(),
        initial_policy(problem, depth) if has_graph else empty_policy(problem),
        np.zeros((n_arms, depth if has_graph else 0)),
        np.zeros(n_arms),
        np.ones(1, np.int64),
        np.zeros(1, np.int64),
        replanner(played, effort),
        played.has_table or None,
    )


def _with_table(problem: Problem) -> Problem:
    """For a formula, a stand-in that fits none of the first three rules, and guides the search."""
    if problem.has_table:
        return problem
    table, horizon, sd = search_table(problem), problem.horizon, problem.noise_sd
    return Problem("delay", table, window=table.shape[1], noise_sd=sd, horizon=horizon)


def _rounds_until(exceptions: np.ndarray) -> int:
    """The first column of a K×T table in which some entry is true, or T."""
    return int(np.argmax(np.append(exceptions.any(axis=0), True)))


def _coupons_until(problem: Problem) -> int:
    """For how many plays every arm's f repeats with the period of its first payment."""
    f, exceptions = problem.fidelity, np.zeros(problem.fidelity.shape, bool)
    for arm, period in enumerate(problem.thresholds.plays):
        exceptions[arm, period:] = f[arm, period:] != f[arm, :-period]
    return _rounds_until(exceptions)


@kernel
def _choose_by_rule(has_table: bool | None, state: AnytimePlan, t: int, key: int) -> int:
    """The arm of the first of the three rules that fits, or −1."""
    if has_table is None:
        return -1
    if t < state.index_until:
        return _choose_by_index(state, t, key)
    if t < state.cycle_until:
        return _choose_by_cycle(state, t, key)
    if t < state.graph_until:
        arm = _choose_by_graph(state, t, key)
        state.needs_plan[0] = t + 1 == state.graph_until
        return arm
    return -1


@kernel
def choose(state: AnytimePlan, t: int, key: int) -> int:
    arm = _choose_by_rule(state.has_table, state, t, key)
    if arm >= 0:
        return arm
    means, seen = state.indices, state.fidelity[:, : state.widths[t]]
    if t == state.full_search_at[0]:
        state.needs_plan[0] = True
    if state.needs_plan[0] and may_replan(state.planner, t):
        for j in range(len(means)):
            tie_break = 1e-7 * uniform(key, 0, 1 + j)
            means[j] = state.bounds.upper[j] + tie_break
            state.replan_counts[j] = 1.25 * state.bounds.samples[j, COUNT]
        if not replan(state.planner, state.history, means, seen, t, t + 1, key):
            state.full_search_at[0] = next_full_search(state.planner)
        state.needs_plan[0] = False
    return planned_arm(state.planner.plan, state.history, means, seen, t)


@kernel
def learn(state: AnytimePlan, t: int, arm: int, base: float, reward: float, key: int) -> None:
    slowdown = 1.0
    if state.bounds.forget:
        cost = switching_cost_so_far(state.switching_costs, t)
        slowdown = discount_slowdown(len(state.indices), cost)
    updated_all = update_bounds(state.bounds, state.centring, t, arm, base, slowdown)
    if updated_all or state.bounds.samples[arm, COUNT] >= state.replan_counts[arm]:
        state.needs_plan[0] = True
    state.history.advance(arm)
    if t < state.graph_until:
        advance_state(state.policy, arm)


ALGORITHM = Algorithm(
    "anytime-plan", start, choose, learn, revision=revised_for_users_models, needs_table=False
)
