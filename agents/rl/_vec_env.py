"""The native vector environment behind Stable-Baselines3's interface."""

import inspect
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.vec_env import VecEnv, VecNormalize
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from agents.rl._sb3_internals import require
from agents.rl._views import rows_of
from fidelity_gym._core import flag
from fidelity_gym.wrappers.vector import FeatureObservation


class VectorAdapter(VecEnv):
    """A fidelity vector environment that doesn't reset itself, wrapped or not, as a `VecEnv`."""

    def __init__(self, env: VectorEnv) -> None:
        self._env = env
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)
        require(self, "_seeds", "_options", "_reset_seeds", "_reset_options", "_get_indices")

    def reset(self) -> Any:
        """Start an episode in every copy. What `seed` and `set_options` gave is used this once."""
        options = {key: value for each in self._options for key, value in each.items()}
        observations, _ = self._env.reset(seed=self._seeds, options=options)  # type: ignore[arg-type]
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        """Keep the actions for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Play a round. A copy that ends restarts within the same step."""
        observations, rewards, terminated, truncated, _ = self._env.step(self._actions)
        dones, cut_short = terminated | truncated, truncated & ~terminated
        infos: list[dict[str, Any]] = [{"TimeLimit.truncated": cut} for cut in cut_short.tolist()]
        if dones.any():
            for copy in np.flatnonzero(dones).tolist():
                infos[copy]["terminal_observation"] = rows_of(observations, copy)
            observations, _ = self._env.reset(options={"reset_mask": dones})
        return observations, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        """Close the vector environment."""
        self._env.close()

    def get_images(self) -> Any:
        """One RGB image for each copy; or None for each, with a warning, in another render mode."""
        if self.render_mode == "rgb_array":
            return self.env_method("render")
        warnings.warn(
            f"images need render_mode='rgb_array', not {self.render_mode!r}", stacklevel=2
        )
        return [None] * self.num_envs

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """An attribute that the copies share, such as `problem`, once for each."""
        return [getattr(self._env.unwrapped, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Refused: the copies aren't separate objects."""
        raise NotImplementedError(_NOT_SEPARATE)

    def env_method(
        self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **keywords: Any
    ) -> list[Any]:
        """For "render", each copy's frame. Other methods need separate objects, so are refused."""
        if method_name != "render":
            raise NotImplementedError(_NOT_SEPARATE)
        frames: Any = self._env.render()
        return [frames[copy] for copy in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """False for each copy: none has a wrapper of its own."""
        return [False for _ in self._get_indices(indices)]


class FidelityVecEnv(VectorAdapter):
    """`n_envs` copies of an id as an SB3 `VecEnv`, stepped in one compiled call.

    Observations, rewards, dones and `terminal_observation` equal those of `DummyVecEnv` under the
    same seed. Infos hold no rewards, so a learner can't see the arms that it didn't play.

    Args:
        env_id: the environment; other keywords go to it.
        n_envs: the number of copies.
        features: whether the observations are those of `FeatureObservation`.
        blind: whether they are those of `FeatureObservation(env, blind=True)`.
        per_arm: whether they are those of `FeatureObservation(env, per_arm=True)`.
        wrappers: functions that each wrap a Gymnasium vector environment, such as `RegretShaping`.
            They are applied in turn, before the features.

    Examples:
        >>> copies = FidelityVecEnv("Loyalty-v0", 2, horizon=2, means=[1, 0], fidelity=[0.5, 0])
        >>> _ = copies.reset()
        >>> observations, rewards, dones, infos = copies.step(np.array([0, 1]))
        >>> rewards.tolist()
        [1.5, 0.5]
    """

    def __init__(
        self,
        env_id: str,
        n_envs: int,
        *,
        features: bool = False,
        blind: bool = False,
        per_arm: bool = False,
        wrappers: Iterable[Callable[[VectorEnv], VectorEnv]] = (),
        **keywords: Any,
    ) -> None:
        env = make_copies(env_id, n_envs, **keywords)
        for wrapper in wrappers:
            env = wrapper(env)
        has_features = flag("features", features) | flag("blind", blind) | flag("per_arm", per_arm)
        super().__init__(FeatureObservation(env, blind, per_arm) if has_features else env)

    def reset(self) -> Any:
        """Start an episode in every copy. What `seed` and `set_options` gave is used this once."""
        # Nothing else tells an environment what has been wrapped around it.
        frame = inspect.currentframe()
        while frame and not isinstance(frame.f_locals.get("self"), BaseAlgorithm):
            frame = frame.f_back
        if frame:
            check_normalizer_of(frame.f_locals["self"])
        return super().reset()


def check_normalizer_of(model: BaseAlgorithm) -> None:
    """`warn_if_truncated`, for a model that is about to train."""
    if normalizer := model.get_vec_normalize_env():
        is_stacked_after = normalizer.observation_space != model.observation_space
        warn_if_truncated(normalizer, isinstance(model, OnPolicyAlgorithm), is_stacked_after)


def warn_if_truncated(normalizer: VecNormalize, is_on_policy: bool, is_stacked_after: bool) -> None:
    """Warn if SB3 stores normalized observations in arrays of the space's integer type.

    Its frame stacks do, and from version 2.7.1 its rollout buffers.
    """
    space: Any = normalizer.observation_space
    parts = [space[key] for key in normalizer.norm_obs_keys or ()] or [space]
    has_integers = normalizer.norm_obs and any(part.dtype.kind in "iu" for part in parts)
    if has_integers and (is_on_policy or is_stacked_after):
        warnings.warn(
            "under VecNormalize, SB3 truncates the normalized values of an integer observation, so "
            "the model learns from wrong inputs; train on FeatureObservation, as with "
            "FidelityVecEnv(..., features=True), or give VecNormalize norm_obs=False",
            stacklevel=2,
        )


def make_copies(env_id: str, n_envs: int, **keywords: Any) -> VectorEnv:
    """The native vector environment, left for `VectorAdapter` to reset."""
    return gymnasium.make_vec(env_id, n_envs, autoreset_mode=AutoresetMode.DISABLED, **keywords)


_NOT_SEPARATE = "FidelityVecEnv's copies aren't separate objects; use SB3's make_vec_env instead"
