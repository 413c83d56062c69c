"""One greedy agent: plain, batched, compiled, and as a bare NumPy script that only plays."""

from typing import NamedTuple

import numpy as np

from agents.compiled import Algorithm, argmax, kernel


class Plain:
    def __init__(self, env, seed):
        self.problem = env.unwrapped.problem
        self.counts, self.sums = np.zeros((2, self.problem.n_arms))

    def act(self, observation):
        means = (self.sums + 1) / (self.counts + 1)
        return int(np.argmax(means + self.problem.next_bonus(**observation)))

    def observe(self, action, reward, info):
        self.counts[action] += 1
        self.sums[action] += info["base_reward"]


class Batched:
    batched = True

    def __init__(self, envs, rng):
        self.envs, self.rows = envs, np.arange(envs.num_envs)
        self.sums = np.zeros((envs.num_envs, envs.problem.n_arms))

    def act(self, observations):
        means = (self.sums + 1) / (observations["counts"] + 1)
        return np.argmax(means + self.envs.next_bonus(), axis=1)

    def observe(self, arms, rewards, info):
        self.sums[self.rows, arms] += info["base_reward"]


class State(NamedTuple):
    fidelity: np.ndarray
    history: tuple
    counts: np.ndarray
    sums: np.ndarray
    scores: np.ndarray


def start(problem):
    return State(problem.fidelity, problem.history(), *np.zeros((3, problem.n_arms)))


@kernel
def choose(state, t, key):
    for arm, plays in enumerate(state.history.plays):
        mean = (state.sums[arm] + 1) / (state.counts[arm] + 1)
        state.scores[arm] = mean + state.fidelity[arm, plays]
    return argmax(state.scores, t, key)


@kernel
def learn(state, t, arm, base, reward, key):
    state.history.advance(arm)
    state.counts[arm] += 1
    state.sums[arm] += base


compiled = Algorithm("compiled", start, choose, learn)


def bare_script(seeds, horizon):
    """The total rewards on `LoyaltyDecreasing-v0`, with no regret, curves or checks."""
    rng, rows = np.random.default_rng(0), np.arange(seeds)
    means, fidelity = np.linspace(0.65, 0.35, 3), np.linspace(1, 0, horizon)
    counts, sums, totals = np.zeros((seeds, 3), int), np.zeros((seeds, 3)), np.zeros(seeds)
    for _ in range(horizon):
        bonuses = fidelity[counts]
        arms = np.argmax((sums + 1) / (counts + 1) + bonuses, axis=1)
        bases = rng.random(seeds) < means[arms]
        totals += bases + bonuses[rows, arms]
        counts[rows, arms] += 1
        sums[rows, arms] += bases
    return totals
