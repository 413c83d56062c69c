"""Users' own agents, in plain Python."""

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
