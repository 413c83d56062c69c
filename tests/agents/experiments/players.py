"""Users' own agents, in plain Python."""

import inspect
import json
from collections import Counter
from pathlib import Path

import numpy as np


class Sticky:
    """Stays on an arm for as long as it pays."""

    def __init__(self, env, seed):
        self.rng, self.n_arms, self.arm = np.random.default_rng(seed), env.action_space.n, 0

    def act(self, observation):
        return self.arm

    def observe(self, action, reward, info):
        if info["base_reward"] < 0.5:
            self.arm = self.rng.integers(self.n_arms)


def fails_on_seed_2(env, seed):
    if seed == 2:
        raise KeyError("no luck")
    return Sticky(env, seed)


def assert_same_results(first, second):
    for frame in ("final", "curves", "plays"):
        assert len(getattr(first, frame))
        assert getattr(first, frame).equals(getattr(second, frame))


class Stay:
    def __init__(self, env, seed, arm=0):
        self.arm = arm

    def act(self, observation):
        return self.arm

    def observe(self, action, reward, info):
        pass


STAY = inspect.getsource(Stay)
"""The same, for a user's file."""


def arms(results):
    """The arms that each agent played."""
    return {agent: set(rows) for agent, rows in results.plays.groupby("agent")["arm"]}


def stored_agents(folder):
    """How many runs a folder holds under each key."""
    lines = (
        line for path in Path(folder).rglob("*.jsonl") for line in path.read_text().split("\n")
    )
    return Counter(json.loads(line)["agent"] for line in lines if line)
