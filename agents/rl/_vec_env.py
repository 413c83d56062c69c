"""The native vector environment behind Stable-Baselines3's interface."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from fidelity_gym._core import flag
from fidelity_gym.wrappers.vector import FeatureObservation


class VectorAdapter(VecEnv):
    """A fidelity vector environment that doesn't reset itself, wrapped or not, as a `VecEnv`."""

    def __init__(self, env: VectorEnv) -> None:
        self._env = env
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> Any:
        """Start an episode in every copy, from the seeds that `seed` left, if any."""
        observations, _ = self._env.reset(seed=self._seeds)  # type: ignore[arg-type]
        self._reset_seeds()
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
                infos[copy]["terminal_observation"] = _row(observations, copy)
            observations, _ = self._env.reset(options={"reset_mask": dones})
        return observations, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        """Close the vector environment."""
        self._env.close()

    def get_images(self) -> Any:
        """One frame for each copy."""
        return self._env.render()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """An attribute that the copies share, such as `problem`, once for each."""
        return [getattr(self._env.unwrapped, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Refused: the copies aren't separate objects."""
        raise NotImplementedError(_NOT_SEPARATE)

    def env_method(self, method_name: str, *arguments: Any, **keywords: Any) -> list[Any]:
        """Refused: the copies aren't separate objects."""
        raise NotImplementedError(_NOT_SEPARATE)

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """False for each copy: none has a wrapper of its own."""
        return [False for _ in self._get_indices(indices)]


class FidelityVecEnv(VectorAdapter):
    """`n_envs` copies of an id as an SB3 `VecEnv`, stepped in one compiled call.

    Observations, rewards, dones and `terminal_observation` equal those of `DummyVecEnv` under the
    same seed. With `features`, the observations are those of `FeatureObservation`, and with `blind`
    those of its blind form. Other keywords go to the environment. Infos hold no rewards, so a
    learner can't see the arms it didn't play.
    """

    def __init__(
        self,
        env_id: str,
        n_envs: int,
        *,
        features: bool = False,
        blind: bool = False,
        **keywords: Any,
    ) -> None:
        env = make_copies(env_id, n_envs, **keywords)
        has_features = flag("features", features) | flag("blind", blind)
        super().__init__(FeatureObservation(env, blind) if has_features else env)


def make_copies(env_id: str, n_envs: int, **keywords: Any) -> VectorEnv:
    return gymnasium.make_vec(env_id, n_envs, autoreset_mode=AutoresetMode.DISABLED, **keywords)


_NOT_SEPARATE = "FidelityVecEnv's copies aren't separate objects; SB3's make_vec_env makes such"


def _row(observations: Any, copy: int) -> Any:
    if isinstance(observations, dict):
        return {key: values[copy] for key, values in observations.items()}
    return observations[copy]
