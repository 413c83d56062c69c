"""A user's saved SB3 model. Loading it unpickles it, so only a file that they name is read."""

import hashlib
import io
import os
import pickle
import warnings
from pathlib import Path
from typing import Any

import gymnasium
from gymnasium.vector.utils import batch_space
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.vec_env import VecNormalize

from agents._runtime.agent import Agent, Recipe
from agents.rl._players import FrozenPlayer
from agents.rl._random_state import PrivateRandomState
from agents.rl._views import find_view
from fidelity_gym._core import short_repr
from fidelity_gym.envs import FidelityEnv


class SavedRecipe(Recipe):
    """The agent `sb3`. It keeps the files' content, so workers don't need the files."""

    def __init__(
        self,
        env: FidelityEnv,
        *,
        path: Any = None,
        normalizer: Any = None,
        stack: Any = None,
        blind: Any = False,
    ) -> None:
        model = _read("path", path, ".zip")
        # Kept pickled, because a loaded VecNormalize can't be pickled again.
        is_named = normalizer is not None and normalizer is not False
        self._statistics = _read("normalizer", normalizer) if is_named else None
        with PrivateRandomState().entered():
            self._network, saved = _load_network(path, model)
        try:
            self._view = find_view(env.problem, env.observation_space, self._network, stack, blind)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        self._check_normalizer(path, normalizer, saved)
        self.note = f"saved model, {saved['num_timesteps']:,} steps"
        # Version 0.1 played a recurrent model without its state; those runs must not be reused.
        revision = b"with state" if hasattr(self._network, "lstm_actor") else b""
        self.fingerprint = hashlib.sha256(model + (self._statistics or b"") + revision).hexdigest()

    def __call__(self, env: gymnasium.Env, seed: int) -> Agent:
        normalizer = None if self._statistics is None else pickle.loads(self._statistics)
        return FrozenPlayer("sb3", self._network, self._view, normalizer)

    def _check_normalizer(self, path: Any, normalizer: Any, saved: dict[str, Any]) -> None:
        if normalizer is None and "_last_original_obs" not in saved:  # a private name of SB3's
            warnings.warn(
                f"{path} doesn't show whether the model trained under VecNormalize; add "
                "normalizer=FILE if it did, and normalizer=false if not",
                stacklevel=2,
            )
        if normalizer is None and _shows_a_normalizer(saved):
            raise ValueError(
                f"the model in {path} seems to have trained under VecNormalize; add "
                "normalizer=FILE, which VecNormalize.save writes, or normalizer=false if its "
                "observations weren't normalized"
            )
        if self._statistics is None:
            return
        if _normalized_space(self._statistics) not in (self._view.frame, self._view.space):
            raise ValueError(
                f"normalizer={normalizer} holds no VecNormalize for {self._view.space}; name the "
                "file that VecNormalize.save wrote for this model"
            )
        if saved.get("_last_original_obs") is None and saved.get("_last_obs") is not None:
            warnings.warn(
                f"the model in {path} trained without VecNormalize; leave out normalizer",
                stacklevel=2,
            )


def _read(keyword: str, path: Any, optional_suffix: str = "") -> bytes:
    is_path = isinstance(path, str | Path)
    for name in (path, f"{path}{optional_suffix}") if is_path else ():
        if (file := Path(os.path.expanduser(name))).is_file():
            return file.read_bytes()
    raise ValueError(
        f"{keyword} must name a file, as in sb3:path=model.zip,normalizer=statistics.pkl; "
        f"got {path if is_path else short_repr(path)}"
    )


def _load_network(path: Any, model: bytes) -> tuple[Any, dict[str, Any]]:
    """The policy alone, so that the user needn't say which algorithm trained it."""
    try:
        loaded: Any = load_from_zip_file(io.BytesIO(model), device="cpu")
        saved, weights, _ = loaded
        spaces = saved["observation_space"], saved["action_space"]
        network = saved["policy_class"](*spaces, lambda _: 0.0, **saved["policy_kwargs"])
        network.load_state_dict(weights["policy"])
    except (ValueError, KeyError, TypeError, RuntimeError) as error:
        raise ValueError(f"{path} holds no SB3 model; name a file that model.save wrote") from error
    return network, saved


def _shows_a_normalizer(saved: dict[str, Any]) -> bool:
    """Under VecNormalize, a model saves its last observation both raw and normalized."""
    if saved.get("_last_original_obs") is None:
        return False
    if "buffer_size" not in saved or saved.get("_last_obs") is None:
        return True
    # Off-policy algorithms always save both, so see whether the second has left the space.
    return saved["_last_obs"] not in batch_space(saved["observation_space"], saved["n_envs"])


def _normalized_space(statistics: bytes) -> gymnasium.Space | None:
    try:
        normalizer = pickle.loads(statistics)
    except Exception:  # Bytes that are no pickle can raise nearly anything.
        return None
    return normalizer.observation_space if isinstance(normalizer, VecNormalize) else None
