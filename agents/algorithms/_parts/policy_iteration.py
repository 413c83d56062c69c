"""Policy iteration on the state graph of a subscription or a window.

Transitions are deterministic, so a policy leads from every state into a cycle, and evaluating it
takes one pass. Started from the last policy, the iteration needs only a few passes.
"""

import functools
from typing import NamedTuple

import numpy as np

from agents.compiled import Floats, Ints, StateGraph, compiled, kernel, read_only, state_graph
from fidelity_gym import Problem

MAX_TRANSITIONS = 100_000
"""States × arms. A plan looks at each a few times, and an episode has up to thousands of plans."""

QUICK_TRANSITIONS = 10_000
"""Above this, the approximate planner is the quicker."""

_UNVISITED, _ON_PATH, _EVALUATED = 0, 1, 2


class GraphPolicy(NamedTuple):
    graph: StateGraph
    state: Ints  # the present one
    arms: Ints  # the policy: the arm to play in each state
    values: Floats
    marks: Ints  # this and `path` are working space for `_evaluate`
    path: Ints


def _count_transitions(problem: Problem, depth: int) -> int:
    """K^m under a window, and K²·depth under a subscription whose streaks are cut at `depth`."""
    n_arms, window = problem.n_arms, problem.window
    return n_arms ** min(window, 64) if window else n_arms**2 * depth


def has_graph(problem: Problem, depth: int = 1) -> bool:
    """Whether the graph is small enough to build."""
    return _count_transitions(problem, depth) <= MAX_TRANSITIONS


def is_quick(problem: Problem, depth: int) -> bool:
    return _count_transitions(problem, depth) <= QUICK_TRANSITIONS


def initial_policy(problem: Problem, depth: int) -> GraphPolicy:
    """Plays past the `depth`-th count as that one. Unless `has_graph`, there are no states."""
    if not has_graph(problem, depth):
        return empty_policy(problem)
    return _policy_on(_graph(problem.model, problem.n_arms, problem.window, depth))


def empty_policy(problem: Problem) -> GraphPolicy:
    return _policy_on(StateGraph(*read_only(np.zeros((2, 0, problem.n_arms), np.int64))))


def _policy_on(graph: StateGraph) -> GraphPolicy:
    n_states = len(graph.plays)
    arms, marks, path = (np.zeros(n_states, np.int64) for _ in range(3))
    return GraphPolicy(graph, np.zeros(1, np.int64), arms, np.zeros(n_states), marks, path)


@functools.lru_cache(maxsize=8)
def _graph(model: str, n_arms: int, window: int | None, depth: int) -> StateGraph:
    """The graph depends on neither f nor T, so any problem that is long enough gives it."""
    blank = Problem(model, np.zeros((n_arms, depth + 2)), window=window)
    # The first rounds have states of their own, hence the higher limit.
    graph = state_graph(blank, depth, 3 * MAX_TRANSITIONS)
    assert graph is not None
    return graph


@kernel
def policy_arm(policy: GraphPolicy) -> int:
    return policy.arms[policy.state[0]]


@kernel
def advance_state(policy: GraphPolicy, arm: int) -> None:
    policy.state[0] = policy.graph.successors[policy.state[0], arm]


@compiled
def improve_policy(policy: GraphPolicy, rewards: Floats, rounds: int) -> None:
    """Make the policy optimal for about `rounds` rounds, if play n of j earns `rewards[j, n - 1]`.

    The rounds enter as a discount factor, rounds/(rounds + 1).
    """
    plays, successors = policy.graph
    arms, values, discount = policy.arms, policy.values, rounds / (rounds + 1)
    for _ in range(100):
        _evaluate(policy, rewards, discount)
        is_stable = True
        # Backwards and in place, so that a change deep in a streak reaches its start in one pass.
        for state in range(len(arms) - 1, -1, -1):
            for arm in range(len(rewards)):
                value = rewards[arm, plays[state, arm]] + discount * values[successors[state, arm]]
                if value > values[state] + 1e-12 * rounds:
                    is_stable &= arm == arms[state]
                    arms[state], values[state] = arm, value
        if is_stable:
            break


@kernel
def _evaluate(policy: GraphPolicy, rewards: Floats, discount: float) -> None:
    """Set `values` to the policy's discounted reward from each state."""
    (plays, successors), _, arms, values, marks, path = policy
    marks[:] = _UNVISITED
    for first in range(len(arms)):
        state, length = first, 0
        while marks[state] == _UNVISITED:
            marks[state], path[length] = _ON_PATH, state
            length += 1
            state = successors[state, arms[state]]
        if marks[state] == _ON_PATH:  # the path has closed a cycle, whose value is a geometric sum
            earned = weight = 0.0
            for step in range(length - 1, -1, -1):
                arm = arms[path[step]]
                earned = rewards[arm, plays[path[step], arm]] + discount * earned
                weight = 1 + discount * weight
                if path[step] == state:
                    break
            values[state] = earned / (weight * (1 - discount))
        for step in range(length - 1, -1, -1):
            earlier, arm = path[step], arms[path[step]]
            values[earlier] = rewards[arm, plays[earlier, arm]] + discount * values[state]
            marks[earlier], state = _EVALUATED, earlier
