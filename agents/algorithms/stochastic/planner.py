"""`planner`: plan the rest of the episode exactly for optimistic means. Any fidelity function.

Play each arm once. Then give the optimistic means of `kl-ucb` to the exact optimiser, from the
current history, and follow its plan until some arm's plays have grown by half. Under
loyalty the plan is a type, whose least played arm goes first.

There are O(K log T) plans. Each costs what `regret.best_sequence` does on an arbitrary function:
O(KT) for a few tiers, O(KT²) at worst, and O(K^m) a round under a window.

`lookahead=True` takes the optimistic means of `posterior`, and replans when plays have grown by a
quarter. Where bonuses depend on only the last L plays, or repeat after L, it plans just
max(64L, t) rounds at round t, and follows half of them.

Guarantee: none. The paper leaves arbitrary functions open.
"""

from typing import Any, NamedTuple

import numpy as np

from agents.algorithms._parts.arm_stats import ArmStats, base_reward_stats, kl_index, record_reward
from agents.algorithms._parts.bonus_schedule import forgets
from agents.algorithms._parts.posterior import Posterior, note, optimistic_mean, uniform_prior
from agents.compiled import Algorithm, Ints, argmax, compiled, flag, kernel, uniform
from fidelity_gym import Problem


class Planner(NamedTuple):
    lookahead: bool
    order_matters: bool
    shortest_plan: int
    planner: Any
    stats: ArmStats
    history: Any
    replan_at: Ints  # for each arm, the count at which the plan is stale
    stale: Ints
    arms: Ints
    end: Ints  # the round at which the plan runs out
    belief: Posterior


def start(problem: Problem, *, lookahead: bool = False) -> Planner:
    n_arms = problem.n_arms
    return Planner(
        flag("lookahead", lookahead),
        forgets(problem),
        64 * _memory(problem) if lookahead else problem.horizon,
        problem.planner(),
        base_reward_stats(problem),
        problem.history(),
        np.zeros(n_arms, np.int64),
        np.ones(1, np.int64),
        np.zeros(problem.horizon, np.int64),
        np.full(1, problem.horizon),
        uniform_prior(problem, damping=415),
    )


def _memory(problem: Problem) -> int:
    """After how many plays every function repeats, or, if plays are forgotten, is level."""
    plays, f = problem.periods, problem.fidelity
    if forgets(problem):
        plays = np.minimum(plays, problem.horizon + 1 - np.argmax(f[:, ::-1] != f[:, -1:], axis=1))
    return min(max(int(plays.max()), problem.window or 1), problem.horizon)


def _why_not(problem: Problem) -> str | None:
    try:
        problem.planner()
    except ValueError as error:
        return str(error)
    return None


@kernel
def choose(state: Planner, t: int, key: int) -> int:
    if state.stale[0]:
        _replan(state, t, key)
        state.stale[0] = 0
    return state.arms[t]


@compiled
def _replan(state: Planner, t: int, key: int) -> None:
    counts, n_arms, horizon = state.stats.counts, len(state.replan_at), len(state.arms)
    scores, means, lowest = np.empty(n_arms), np.empty(n_arms), 0.0
    for arm in range(n_arms):
        scores[arm] = -counts[arm]
    if t < n_arms and not state.lookahead:
        state.arms[t] = argmax(scores, t, key)
        return
    for arm in range(n_arms):
        if state.lookahead:
            means[arm] = optimistic_mean(state.belief, state.stats, arm, horizon - t)
        else:
            means[arm] = kl_index(state.stats, arm, horizon / n_arms)
        lowest = min(lowest, means[arm])
        state.replan_at[arm] = counts[arm] + counts[arm] // (4 if state.lookahead else 2) + 1
    for arm in range(n_arms):
        # Planners want no mean below 0. The last term is so small that it only breaks ties.
        means[arm] += -lowest + 1e-9 * uniform(key, t, 1 + arm)
    plan = state.arms[t : t + max(state.shortest_plan, t)]
    state.end[0] = horizon if t + len(plan) == horizon else t + len(plan) // 2
    state.planner.plan_ahead(state.history, means, plan)
    if state.order_matters:
        return
    plays = np.zeros(n_arms, np.int64)
    for arm in plan:
        plays[arm] += 1
    for _ in range(n_arms):
        arm = argmax(scores, t, key)
        state.arms[t : t + plays[arm]] = arm
        t, scores[arm] = t + plays[arm], -np.inf


@kernel
def learn(state: Planner, t: int, arm: int, base: float, reward: float, key: int) -> None:
    record_reward(state.stats, arm, base)
    note(state.belief, arm, base)
    state.history.advance(arm)
    state.stale[0] = state.stats.counts[arm] >= state.replan_at[arm] or t + 1 == state.end[0]


ALGORITHM = Algorithm("planner", start, choose, learn, refuses=_why_not)
