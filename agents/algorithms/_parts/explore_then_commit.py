"""What the explore-then-commit algorithms share: a budget, an order of arms, and a final plan."""

import math
from typing import NamedTuple

import numpy as np

from agents.algorithms._parts.arm_stats import ArmStats, base_reward_stats, mean, noise_scale
from agents.algorithms._parts.periodic_experts import PeriodicPlan, arm_of_plan, no_plan, set_plan
from agents.compiled import Floats, Ints, argmax, best_triple, compiled, kernel, uniform, whole
from fidelity_gym import Problem


class Commit(NamedTuple):
    """The samples so far, and then the plan."""

    cumulative: Floats
    stats: ArmStats
    scores: Floats
    plan: PeriodicPlan
    committed_at: Ints  # the plan's first round


def uncommitted(problem: Problem) -> Commit:
    stats, scores = base_reward_stats(problem), np.zeros(problem.n_arms)
    return Commit(problem.cumulative, stats, scores, no_plan(), np.zeros(1, np.int64))


def plays_each(problem: Problem, rounds: int | None, share: float = 1.0) -> int:
    """⌊t₀/K⌋, at least 1. By default t₀ = share·(2σT)^(2/3)·(K ln K)^(1/3)."""
    n_arms, horizon = problem.n_arms, problem.horizon
    default = share * (horizon**2 * n_arms * math.log(n_arms)) ** (1 / 3)
    # Wide noise lengthens it to half the horizon at most, so that there is still a commitment.
    default = min(default * noise_scale(problem) ** (2 / 3), max(default, horizon / 2))
    budget = default if rounds is None else whole("rounds", rounds, 1)
    return max(int(min(budget, n_arms * horizon) / n_arms), 1)


@kernel
def least_played(state: Commit, t: int, key: int) -> int:
    for arm in range(len(state.scores)):
        state.scores[arm] = -state.stats.counts[arm]
    return argmax(state.scores, t, key)


@kernel
def arms_with(state: Commit, plays: int) -> int:
    """How many arms have at least so many plays.

    Exploration goes by this, and not by the round, so that it can follow a log of other plays.
    """
    arms = 0
    for count in state.stats.counts:
        arms += count >= plays
    return arms


@kernel
def ends_exploration(state: Commit, arm: int, plays: int) -> bool:
    """Whether the play of `arm` that was just recorded gave the last arm its `plays` samples."""
    return state.stats.counts[arm] == plays and arms_with(state, plays) == len(state.scores)


@kernel
def is_committed(state: Commit) -> bool:
    return state.plan.period[0] > 0


@kernel
def planned_arm(state: Commit, t: int) -> int:
    return arm_of_plan(state.plan, t - state.committed_at[0])


@kernel
def commit_to_arm(state: Commit, t: int, key: int) -> None:
    """From round t on, play the arm with the best mean plus F_j(T)/T."""
    horizon = state.cumulative.shape[1] - 1
    for arm in range(len(state.scores)):
        state.scores[arm] = mean(state.stats, arm) + state.cumulative[arm, horizon] / horizon
    set_plan(state.plan, argmax(state.scores, t, key), 0, horizon)  # it never rests
    state.committed_at[0] = t


@compiled
def commit_to_cycle(state: Commit, t: int, key: int) -> None:
    """From round t on, play the plan (i, k, m) with the best W_T at the estimated means."""
    estimates, lowest = np.empty((1, len(state.scores))), 0.0
    if not state.stats.is_bounded:
        for arm in range(len(state.scores)):
            lowest = min(lowest, mean(state.stats, arm))  # `best_triple` takes no mean below 0
    for arm in range(len(state.scores)):
        # The last term is far below any real difference, so it only breaks ties.
        estimates[0, arm] = mean(state.stats, arm) - lowest + 1e-12 * uniform(key, t, arm)
    main, rest, period = best_triple(state.cumulative, estimates, state.cumulative.shape[1] - 1)
    set_plan(state.plan, main, rest, period)
    state.committed_at[0] = t
