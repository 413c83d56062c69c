"""Playing an agent on a fixed table, and the random numbers that it will use."""

import gymnasium
import numpy as np

import agents
from agents.compiled import uniform
from fidelity_gym._core.random import AGENT, seed_key

SEED = 3


def table(horizon, levels, spread=0.3, seed=0):
    """Continuous base rewards around `levels`, so that no two means tie."""
    noise = np.random.default_rng(seed).uniform(-spread, spread, (horizon, len(levels)))
    return np.asarray(levels) + noise


def play(env_id, name, base, fidelity, seed=SEED, **parameters):
    """The arms that the agent plays, through the Gym loop."""
    env = gymnasium.make(env_id, base_rewards=base, fidelity=fidelity)
    agent, arms = agents.make(name, env, seed, **parameters), []
    observation, _ = env.reset(seed=seed)
    for _ in range(len(base)):
        arms.append(int(agent.act(observation)))
        observation, reward, _, _, info = env.step(arms[-1])
        agent.observe(arms[-1], reward, info)
    return arms


def chance(t, column=0):
    """The agent's uniform number for round t."""
    return uniform(seed_key(SEED, AGENT), t, column)


def draw(weights, t):
    """The index that the agent must draw from these weights in round t."""
    return int(np.searchsorted(np.cumsum(weights) / np.sum(weights), chance(t)))


def softmax(scores):
    weights = np.exp(scores - np.max(scores))
    return weights / weights.sum()


def coupons(periods, bonuses, horizon):
    plays = np.arange(1, horizon + 1)
    return np.array([r * (plays % rho == 0) for rho, r in zip(periods, bonuses, strict=True)])


def decays(starts, rates, horizon):
    return np.array([s * rate ** np.arange(horizon) for s, rate in zip(starts, rates, strict=True)])


def ramps(ends, horizon):
    return np.outer(ends, np.linspace(0, 1, horizon))
