"""All that exists only so that the pickles of earlier releases still open."""

import importlib
import sys
from types import ModuleType
from typing import Any

import numpy as np

_MOVED = {
    "_problem": ("problem",),
    "_game": ("_core.game", "_core.episode", "rewards.means"),
    "regret._runs": ("_core.planners.runs",),
    "_core.compile_errors": ("_jit.compile_errors",),
    "_core.kernels": ("_jit.kernels", "_jit.versions"),
}
"""For each released module that pickles name, the modules that now hold its classes."""


class _Moved(ModuleType):
    def __getattr__(self, name: str) -> Any:
        homes = () if name.startswith("__") else _MOVED[self.__name__.partition(".")[2]]
        for home in homes:
            if hasattr(module := importlib.import_module(f"fidelity_gym.{home}"), name):
                return getattr(module, name)
        raise AttributeError(name)


def keep_old_paths() -> None:
    """Make the modules of `_MOVED` importable."""
    sys.modules.update({f"fidelity_gym.{old}": _Moved(f"fidelity_gym.{old}") for old in _MOVED})


# Each of these takes an object that has just been unpickled, and changes only those of release 0.1.


def upgrade_env(env: Any) -> None:
    """0.1 kept the counts and streaks, but not the arms played. These become −1."""
    saved = dict(vars(env))
    if "ledger" in saved:
        return
    env._set_up(game := saved["_game"])
    env.ledger.episode = saved["_episode"] and game.episode(env._stream, env._resets)
    env.ledger.arms = [-1] * saved["_round"]
    if env.ledger.arms:
        env.ledger.reward_sums[0] = np.nan
    counts, streaks = env._histories
    counts.plays[:], streaks.plays[:] = saved["_counts"], saved["_streaks"]
    streaks.memory[0] = saved["_arm"]


def upgrade_vector_env(envs: Any) -> None:
    """0.1 kept only the observation, and had no `max_episode_steps`. Up to 0.3, one game."""
    vars(envs).setdefault("games", (envs._game,) * envs.num_envs)
    vars(envs).setdefault("_seeds", np.zeros(envs.num_envs, object))
    if "_fields" in vars(envs):
        return
    if "_plays" not in vars(envs):
        problem = envs.problem
        envs._plays = problem.rules.plays({"counts": envs._counts, "streaks": envs._streaks}).copy()
        envs._memory = np.tile(envs._arms[:, None], problem.rules.memory_size(problem))
        envs._limit = problem.horizon + 1
    envs._fields = vars(envs).pop("_plays"), vars(envs).pop("_memory")


def upgrade_feature_observation(wrapper: Any) -> None:
    """0.1 kept each arm's summed rewards in the wrapper, and not in the environment's ledger."""
    if "_base_sums" in vars(wrapper):
        wrapper.unwrapped.ledger.base_sums = vars(wrapper).pop("_base_sums").tolist()


def upgrade_record_regret(wrapper: Any) -> None:
    """0.1 kept the arms played in the wrapper, and not in the environment's ledger."""
    if "_arms" in vars(wrapper):
        ledger = wrapper.unwrapped.ledger
        ledger.arms = vars(wrapper).pop("_arms")[: len(ledger.arms)].tolist()
