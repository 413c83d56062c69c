"""`anytime-graph`: policy iteration on the state graph, with upper bounds on the base means.

At round t it plans for about t more rounds, and reads f no further than play t + 1. It plans again
when t or some arm's plays have grown by an eighth. Plays past `depth` in a streak all count as
paying their average bonus. With `forget`, old rewards are discounted.

Guarantee: none is proved. A best cycle with runs past `depth` is missed, which can cost linear
regret.
Revision 2: unbounded rewards may lie at any level.
"""

from typing import NamedTuple

import numpy as np

from agents.algorithms._parts.anytime_bounds import AnytimeBounds, initial_bounds, update_bounds
from agents.algorithms._parts.arm_stats import revised_for_unbounded_rewards
from agents.algorithms._parts.policy_iteration import (
    MAX_TRANSITIONS,
    GraphPolicy,
    advance_state,
    has_graph,
    improve_policy,
    initial_policy,
    policy_arm,
)
from agents.algorithms._parts.variance_bounds import COUNT, Centring, centring
from agents.compiled import Algorithm, Floats, Ints, kernel, uniform, whole
from fidelity_gym import Problem


class AnytimeGraph(NamedTuple):
    fidelity: Floats
    cumulative: Floats
    bounds: AnytimeBounds
    policy: GraphPolicy
    rewards: Floats  # upper bounds on each (arm, n)
    replan_counts: Floats  # the count at which each arm calls for a new plan
    needs_plan: Ints
    centring: Centring


def start(problem: Problem, *, depth: int | None = None, forget: bool = False) -> AnytimeGraph:
    n_arms = problem.n_arms
    if depth is None:
        depth = max(min(256, MAX_TRANSITIONS // n_arms**2), 1)
    depth = whole("depth", depth, 1)
    if not has_graph(problem, depth):
        raise ValueError(f"depth={depth} makes over {MAX_TRANSITIONS:,} transitions; lower it")
    depth = problem.window or depth
    return AnytimeGraph(
        problem.fidelity,
        problem.cumulative,
        initial_bounds(problem, forget),
        initial_policy(problem, depth),
        np.zeros((n_arms, depth)),
        np.zeros(n_arms),
        np.ones(1, np.int64),
        centring(problem),
    )


def why_too_large(problem: Problem) -> str | None:
    if has_graph(problem):
        return None
    return f"its graph has over {MAX_TRANSITIONS:,} transitions; use anytime"


@kernel
def choose(state: AnytimeGraph, t: int, key: int) -> int:
    if state.needs_plan[0]:
        rewards, last = state.rewards, state.rewards.shape[1] - 1
        for arm, earned in enumerate(state.cumulative):
            tie_break = 1e-7 * uniform(key, 0, 1 + arm)
            mean = state.bounds.upper[arm] + tie_break
            for plays in range(last + 1):
                rewards[arm, plays] = mean + state.fidelity[arm, min(plays, t)]
            if t > last:
                rewards[arm, last] = mean + (earned[t + 1] - earned[last]) / (t + 1 - last)
            state.replan_counts[arm] = 1.125 * state.bounds.samples[arm, COUNT]
        improve_policy(state.policy, rewards, t + 1)
    return policy_arm(state.policy)


@kernel
def learn(state: AnytimeGraph, t: int, arm: int, base: float, reward: float, key: int) -> None:
    updated_all = update_bounds(state.bounds, state.centring, t, arm, base, 1.0)
    has_grown = state.bounds.samples[arm, COUNT] >= state.replan_counts[arm]
    state.needs_plan[0] = updated_all or has_grown
    advance_state(state.policy, arm)


SETTINGS = "general subscription", "general window"
ALGORITHM = Algorithm(
    "anytime-graph",
    start,
    choose,
    learn,
    SETTINGS,
    refuses=why_too_large,
    revision=revised_for_unbounded_rewards,
)
