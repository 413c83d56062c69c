"""What tests in several folders share."""

import os
import subprocess
import sys

import gymnasium
import numpy as np

from fidelity_gym import ENV_IDS

STOCHASTIC_IDS = [env_id for env_id in ENV_IDS if "Adversarial" not in env_id]
ADVERSARIAL_IDS = [env_id for env_id in ENV_IDS if "Adversarial" in env_id]


class Repeat(gymnasium.Wrapper):
    """Plays each action twice."""

    def step(self, action):
        first, (observation, second, *rest) = self.env.step(action)[1], self.env.step(action)
        return observation, first + second, *rest


def assert_same(first, second):
    """Equal in structure, dtype and every bit."""
    if isinstance(first, dict):
        assert first.keys() == second.keys()
        for key in first:
            assert_same(first[key], second[key])
    elif isinstance(first, list | tuple) or getattr(first, "dtype", None) == np.dtype(object):
        for pair in zip(first, second, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_array_equal(first, second, strict=True)


def random_arms(env, seed=0):
    """An episode's worth of arms, with streaks in it."""
    problem, rng = env.unwrapped.problem, np.random.default_rng(seed)
    arms = rng.integers(problem.n_arms, size=problem.horizon)
    return np.repeat(arms, rng.integers(1, 7, problem.horizon))[: problem.horizon].tolist()


def follow(env, arms, seed=0):
    """What each step returns."""
    env.reset(seed=seed)
    return [env.step(arm) for arm in arms]


def play(env, agent, seed, tamper=lambda info: info):
    """The README's loop. Returns the arms, the total reward and the last info."""
    (observation, info), arms, total, terminated = env.reset(seed=seed), [], 0.0, False
    tamper(info)
    while not terminated:
        arms.append(agent.act(observation))
        observation, reward, terminated, _, info = env.step(arms[-1])
        agent.observe(arms[-1], reward, tamper(info))
        total += reward
    return arms, total, info


def run_python(code, cwd=None, **variables):
    """What `code` prints in a new process."""
    done = subprocess.run(
        [sys.executable, "-c", code],
        capture_output=True,
        text=True,
        cwd=cwd,
        env=os.environ | variables,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout
