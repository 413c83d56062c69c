"""A user's saved SB3 model. Loading one unpickles it, which naming the file asks for."""

import hashlib
import io
import pickle
from pathlib import Path
from typing import Any

import gymnasium
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.vec_env import VecNormalize

from agents._agent import Agent, Recipe
from agents.rl._players import FrozenPlayer, Policy
from agents.rl._sandbox import Sandbox
from fidelity_gym._core import brief
from fidelity_gym.envs import FidelityEnv
from fidelity_gym.wrappers import feature_space


class SavedRecipe(Recipe):
    """It holds what the files held, so workers need no copy of them."""

    def __init__(self, env: FidelityEnv, *, path: Any = None, normalizer: Any = None) -> None:
        model = _read("path", path)
        statistics = None if normalizer is None else _read("normalizer", normalizer)
        with Sandbox().entered():
            network, steps = _load_network(path, model)
        seen, features = network.observation_space, feature_space(env.problem)
        if (
            seen not in (env.observation_space, features)
            or network.action_space != env.action_space
        ):
            raise ValueError(
                f"the model in {path} maps {seen} to {network.action_space}, but this environment "
                f"has {env.action_space} and gives {env.observation_space}, or {features} under "
                "FeatureObservation; use the n_arms and horizon that it was trained with"
            )
        if statistics is not None and _normalized_space(statistics) != seen:
            raise ValueError(
                f"normalizer={normalizer} holds no VecNormalize for {seen}; name the file that "
                "VecNormalize.save wrote for this model"
            )
        self._problem, self._policy = env.problem, Policy(network, seen == features, statistics)
        self.note = f"saved model, {steps:,} steps"
        self.fingerprint = hashlib.sha256(model + (statistics or b"")).hexdigest()

    def __call__(self, env: gymnasium.Env, seed: int) -> Agent:
        return FrozenPlayer("sb3", self._problem, self._policy)


def _read(keyword: str, path: Any) -> bytes:
    if not isinstance(path, str | Path) or not Path(path).is_file():
        raise ValueError(
            f"{keyword} must name a file, as in sb3:path=model.zip,normalizer=statistics.pkl; "
            f"got {str(path) if isinstance(path, str | Path) else brief(path)}"
        )
    return Path(path).read_bytes()


def _load_network(path: Any, model: bytes) -> tuple[Any, int]:
    """The policy alone, so that the user needn't say which algorithm trained it."""
    try:
        loaded: Any = load_from_zip_file(io.BytesIO(model), device="cpu")
        saved, weights, _ = loaded
        spaces = saved["observation_space"], saved["action_space"]
        network = saved["policy_class"](*spaces, lambda _: 0.0, **saved["policy_kwargs"])
        network.load_state_dict(weights["policy"])
    except (ValueError, KeyError, TypeError, RuntimeError) as error:
        raise ValueError(f"{path} holds no SB3 model; name a file that model.save wrote") from error
    return network, saved["num_timesteps"]


def _normalized_space(statistics: bytes) -> gymnasium.Space | None:
    try:
        normalizer = pickle.loads(statistics)
    except Exception:  # Bytes that are no pickle can raise nearly anything.
        return None
    return normalizer.observation_space if isinstance(normalizer, VecNormalize) else None
