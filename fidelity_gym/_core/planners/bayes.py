"""The Bayes-optimal policy for Bernoulli arms, by backward induction.

A *node* is what the arms played so far leave: their counts, and the model's state. Its *beliefs*
are the successes that each arm may have had, numbered in C order over an array of shape counts + 1.
"""

import functools
import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fidelity_gym._core.checks import Floats, Ints, number, read_only
from fidelity_gym._core.history import COUNT_OUT_OF_RANGE
from fidelity_gym._core.planners.graph import ProblemKey, StateGraph, state_graph
from fidelity_gym._jit import compiled, kernel, unsigned

if TYPE_CHECKING:
    from fidelity_gym.problem import Problem

MAX_ARMS = 20
MAX_CHOICES = 2 * 10**9
"""Beliefs × arms, over all rounds. Each takes a few nanoseconds, and a bit of the policy."""
MAX_MOVES = 200_000
"""The model's states × arms."""

_TIE = 1e-11
"""Values are below 10³, so this is above their rounding error."""


class Nodes(NamedTuple):
    """The nodes of all rounds in order, and then those that end the episode."""

    rounds: Ints  # the first node of each round
    counts: Ints
    bonuses: Floats
    children: Ints
    belief_offsets: Ints  # how many beliefs come before each node's


class BayesPolicy(NamedTuple):
    """The Bayes-optimal arms at every belief. `is_bayes_best` reads it."""

    nodes: Nodes
    best: NDArray[np.uint8]  # bit K·belief + arm is set if the arm is optimal


def why_no_bayes(problem: "Problem") -> str | None:
    """Why the program can't be solved, or None if it can."""
    if problem.noise_sd is not None:
        return "the Bayes program is for Bernoulli arms, and these rewards are unbounded"
    if not problem.has_table:
        return "the Bayes program needs a table of f, and this model's bonus is a formula"
    if problem.normalised().reward_range != (0, 1):
        return "the Bayes program needs bonuses that span no more than reward_range does"
    n_arms, horizon = problem.n_arms, problem.horizon
    if n_arms > MAX_ARMS:
        return f"the Bayes program at n_arms={n_arms} is past its limit of {MAX_ARMS} arms"
    fewest = math.comb(horizon - 1 + 2 * n_arms, 2 * n_arms)  # the beliefs of loyalty points
    if n_arms * fewest > MAX_CHOICES or _nodes(_problem_key(problem)) is None:
        return (
            f"the Bayes program at n_arms={n_arms}, horizon={horizon} is past its limit of "
            f"{MAX_CHOICES:.0e} beliefs × arms, or of {MAX_MOVES:,} moves of the model; use fewer "
            f"rounds or arms{', or a shorter window' if problem.window else ''}"
        )
    return None


def bayes_total(problem: "Problem", low: float, high: float) -> float:
    """The expected total reward of the best policy."""
    return _induct(*_program(problem, low, high), np.zeros(0, np.uint8))


def bayes_policy(problem: "Problem", low: float, high: float) -> BayesPolicy:
    """The best policy. The latest is kept, since every agent and thread of a run asks for it."""
    _program(problem, low, high)
    return _policy(_problem_key(problem), low, high)


@kernel
def is_bayes_best(policy: BayesPolicy, node: int, successes: Ints, arm: int) -> bool:
    """Whether `arm` is optimal at `node`, a row of `policy.nodes`, after these successes."""
    belief = 0
    for j in range(len(successes)):
        belief = belief * (policy.nodes.counts[node, j] + 1) + successes[j]
    bit = (policy.nodes.belief_offsets[node] + belief) * len(successes) + arm
    return policy.best[bit >> 3] >> (bit & 7) & 1 == 1


def _problem_key(problem: "Problem") -> ProblemKey:
    return ProblemKey.of(problem, problem.fidelity.tobytes())


@functools.lru_cache(maxsize=1)
def _policy(given: ProblemKey, low: float, high: float) -> BayesPolicy:
    nodes, posterior_means = _program(given.problem, low, high)
    best = np.zeros(
        nodes.belief_offsets[nodes.rounds[-2]] * given.problem.n_arms // 8 + 1, np.uint8
    )
    _induct(nodes, posterior_means, best)
    return BayesPolicy(nodes, read_only(best))


def _program(problem: "Problem", low: float, high: float) -> tuple[Nodes, Floats]:
    if number("low", low) > number("high", high):
        raise ValueError(f"low must be at most high; got low={low}, high={high}")
    if reason := why_no_bayes(problem):
        raise ValueError(reason)
    nodes = _nodes(_problem_key(problem))
    assert nodes is not None
    return nodes, _posterior_means(problem.horizon, low, high)


def _posterior_means(horizon: int, low: float, high: float) -> Floats:
    """The posterior mean after n plays with s successes, at [n, s].

    It is a ratio of two integrals of polynomials, for which Gauss–Legendre quadrature is exact. All
    its terms are positive, whereas differences of incomplete Beta functions cancel in the tails.
    """
    if low == high:
        return np.full((horizon, horizon), float(low))
    points, weights = np.polynomial.legendre.leggauss(horizon // 2 + 1)
    means, powers = low + (high - low) * (1 + points) / 2, np.arange(horizon)[:, None]
    wins, losses = weights * (means / high) ** powers, ((1 - means) / (1 - low)) ** powers
    posterior_means = np.zeros((horizon, horizon))
    for n in range(horizon):
        posteriors = wins[: n + 1] * losses[n::-1]
        posterior_means[n, : n + 1] = (posteriors * means).sum(axis=1) / posteriors.sum(axis=1)
    return posterior_means


@functools.lru_cache(maxsize=1)
def _nodes(given: ProblemKey) -> Nodes | None:
    """None if they are past a limit."""
    problem = given.problem
    graph, n_arms = state_graph(problem, problem.horizon + 1, MAX_MOVES), problem.n_arms
    if graph is None:
        return None
    if graph.plays.max() >= problem.horizon:
        raise ValueError(COUNT_OUT_OF_RANGE)
    state_bonuses = problem.fidelity[np.arange(n_arms), graph.plays]
    representatives = _representatives(graph, state_bonuses, problem.horizon)
    types = np.zeros((1, n_arms), np.int64)  # the distinct counts of this round
    kinds, states = np.zeros((2, 1), np.int64)  # each node's row of `types`, and its state
    counts, bonuses, children, rounds, beliefs = [types], [], [], [0, 1], 0
    for representative in representatives:
        beliefs += (counts[-1] + 1).prod(axis=1).sum()
        if beliefs * n_arms > MAX_CHOICES:
            return None
        bonuses.append(state_bonuses[states])
        grown = types[:, None] + np.eye(n_arms, dtype=np.int64)
        types, next_kinds = np.unique(grown.reshape(-1, n_arms), axis=0, return_inverse=True)
        codes = (
            next_kinds.reshape(-1, n_arms)[kinds] * len(state_bonuses)
            + representative[graph.successors[states]]
        )
        distinct, places = np.unique(codes, return_inverse=True)
        kinds, states = np.divmod(distinct, len(state_bonuses))
        children.append(rounds[-1] + places.reshape(-1, n_arms))
        counts.append(types[kinds])
        rounds.append(rounds[-1] + len(distinct))
    tables = [np.concatenate(parts) for parts in (counts, bonuses, children)]
    belief_offsets = np.append(0, np.cumsum((tables[0] + 1).prod(axis=1)))
    return Nodes(*map(read_only, (np.array(rounds, np.int64), *tables, belief_offsets)))


def _representatives(graph: StateGraph, state_bonuses: Floats, horizon: int) -> list[Ints]:
    """For each state that round t may lead to, one whose bonuses are the same from then on."""
    reached = [np.zeros(1, np.int64)]
    for _ in range(horizon - 1):
        reached.append(np.unique(graph.successors[reached[-1]]))
    representatives: list[Any] = [np.zeros(len(state_bonuses), np.int32)]
    for states in reached[:0:-1]:
        futures = np.hstack((state_bonuses[states], representatives[-1][graph.successors[states]]))
        _, first_rows, classes = np.unique(futures, axis=0, return_index=True, return_inverse=True)
        representatives.append(np.zeros(len(state_bonuses), np.int32))
        representatives[-1][states] = states[first_rows[classes.ravel()]]
    return representatives[::-1]


@compiled
def _induct(nodes: Nodes, posterior_means: Floats, best: NDArray[np.uint8]) -> float:
    """The value of the first round. Marks the optimal arms in `best`, unless that is empty."""
    rounds, belief_offsets, n_arms = nodes.rounds, nodes.belief_offsets, nodes.counts.shape[1]
    later = np.zeros(belief_offsets[-1] - belief_offsets[rounds[-2]])
    for t in range(len(rounds) - 3, -1, -1):
        origin, next_origin = belief_offsets[rounds[t]], belief_offsets[rounds[t + 1]]
        values = np.empty(next_origin - origin)
        for node in range(rounds[t], rounds[t + 1]):
            q_values = np.empty((n_arms, belief_offsets[node + 1] - belief_offsets[node]))
            for arm in range(n_arms):
                child = later[belief_offsets[nodes.children[node, arm]] - next_origin :]
                _back_up(nodes, node, arm, posterior_means, child, q_values[arm])
            _keep_best(
                q_values, values[belief_offsets[node] - origin :], best, belief_offsets[node]
            )
        later = values
    return later[0]


@kernel
def _back_up(
    nodes: Nodes, node: int, arm: int, posterior_means: Floats, child: Floats, q_values: Floats
) -> None:
    """What playing `arm` is worth under each belief, given the values of the node it leads to."""
    plays, bonus, stride = nodes.counts[node, arm], nodes.bonuses[node, arm], 1
    for j in range(arm + 1, nodes.counts.shape[1]):
        stride *= nodes.counts[node, j] + 1
    belief = 0
    for block in range(len(q_values) // ((plays + 1) * stride)):
        for successes in range(plays + 1):
            mean = posterior_means[plays, successes]
            for _ in range(stride):
                same = belief + block * stride
                lost, won = child[unsigned(same)], 1 + child[unsigned(same + stride)]
                q_values[unsigned(belief)] = bonus + lost + mean * (won - lost)
                belief += 1


@kernel
def _keep_best(q_values: Floats, values: Floats, best: NDArray[np.uint8], first: int) -> None:
    n_arms = len(q_values)
    for belief in range(q_values.shape[1]):
        top = q_values[0, belief]
        for arm in range(1, n_arms):
            top = max(top, q_values[arm, belief])
        values[belief] = top
        if len(best) == 0:
            continue
        for arm in range(n_arms):
            bit = (first + belief) * n_arms + arm
            best[unsigned(bit >> 3)] |= (q_values[arm, belief] >= top - _TIE) << (bit & 7)
