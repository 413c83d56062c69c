"""`bayes`: the best policy for Bernoulli arms whose means are uniform on [low, high].

It is solved once, by backward induction over every arm's plays and successes and the model's state
(docs/agents.md), and then looked up. Ties are split evenly. A base reward x that isn't 0 or 1
counts as a success with probability x.

Guarantee: under that prior it earns `regret.bayes_value` on average, and no learner earns more.
"""

from typing import NamedTuple

import numpy as np

from agents.compiled import (
    Algorithm,
    BayesPolicy,
    Floats,
    Ints,
    argmax,
    bayes_policy,
    is_bayes_best,
    kernel,
    uniform,
    why_no_bayes,
)
from fidelity_gym import Problem


class Bayes(NamedTuple):
    policy: BayesPolicy
    node: Ints  # the policy's index for the plays so far
    successes: Ints
    scores: Floats


def start(problem: Problem, *, low: float = 0.0, high: float = 1.0) -> Bayes:
    policy, n_arms = bayes_policy(problem, low, high), problem.n_arms
    return Bayes(policy, np.zeros(1, np.int64), np.zeros(n_arms, np.int64), np.zeros(n_arms))


@kernel
def choose(state: Bayes, t: int, key: int) -> int:
    for arm in range(len(state.scores)):
        state.scores[arm] = is_bayes_best(state.policy, state.node[0], state.successes, arm)
    return argmax(state.scores, t, key)


@kernel
def learn(state: Bayes, t: int, arm: int, base: float, reward: float, key: int) -> None:
    state.node[0] = state.policy.nodes.children[state.node[0], arm]
    state.successes[arm] += uniform(key, t, 1) < base


ALGORITHM = Algorithm("bayes", start, choose, learn, unit_rewards=True, refuses=why_no_bayes)
