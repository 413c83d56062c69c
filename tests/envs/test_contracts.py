"""What Gymnasium's own environments do, and ours must too."""

import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from fidelity_gym.wrappers import UniformInfo


def rewards(env):
    return [env.step(0)[1] for _ in range(60)]


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_uniform_info_passes_the_checker():
    check_env(UniformInfo(gymnasium.make("Loyalty-v0")), skip_render_check=True)


def test_np_random_seed_replays_an_unseeded_episode():
    env, envs = gymnasium.make("Loyalty-v0"), gymnasium.make_vec("Loyalty-v0", 2, means="random")
    env.reset()
    first = rewards(env)
    env.reset(seed=env.np_random_seed)
    assert rewards(env) == first
    means = envs.reset()[1]["means"]
    assert np.array_equal(envs.reset(seed=envs.np_random_seed)[1]["means"], means)


def test_an_assigned_generator_decides_the_episodes_that_follow():
    def two_episodes(seed):
        env = gymnasium.make("Loyalty-v0")
        env.reset()
        env.np_random = np.random.default_rng(seed)
        return [env.reset() and rewards(env) for _ in range(2)]

    first, second = two_episodes(0)
    assert two_episodes(0) == [first, second] != two_episodes(1)
    assert first != second


def test_the_action_of_a_copy_that_restarts_is_ignored():
    envs = gymnasium.make_vec("Loyalty-v0", 2, horizon=1, disable_env_checker=True)
    envs.reset(seed=0)
    envs.step([0, 1])
    envs.reset(options={"reset_mask": np.array([True, False])})
    with pytest.raises(ValueError, match="from 0 to 2"):
        envs.step([-1, 0])
    assert envs.step([2, -1])[0]["counts"].tolist() == [[0, 0, 1], [0, 0, 0]]


def test_frames_are_collected_as_in_a_sync_vector_environment():
    def frames(mode):
        envs = gymnasium.make_vec("Loyalty-v0", 2, mode, horizon=3, render_mode="ansi_list")
        envs.reset(seed=0)
        for steps in 2, 0, 3:
            for _ in range(steps):
                envs.step([0, 1])
            yield envs.render()

    assert list(frames(None)) == list(frames("sync"))


NOTEBOOK = """
from typing import NamedTuple
import gymnasium, numpy as np
from fidelity_gym import models

class Doubles(NamedTuple):
    plays: np.ndarray
    memory: np.ndarray
    def advance(self, arm):
        self.plays[arm] = min(self.plays[arm] + 2, 5)

@models.register
class Doubling(models.Model):
    name, History = "doubling", Doubles

envs = gymnasium.make_vec("Doubling-v0", 1, "async", {"context": CONTEXT}, horizon=9)
envs.reset(seed=0)
print(envs.step([1])[0]["plays"].tolist())
envs.close()
"""


@pytest.mark.slow
@pytest.mark.parametrize("context", ["spawn", "forkserver"])
def test_a_notebooks_model_reaches_the_workers_of_an_async_environment(context):
    command = [sys.executable, "-c", NOTEBOOK.replace("CONTEXT", repr(context))]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.stdout.strip() == "[[0, 2, 0]]", done.stderr
