"""A user's own SB3 model. Loading one unpickles it, so only a file that they name is read."""

import hashlib
import inspect
import io
import os
import pickle
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import gymnasium
from gymnasium.vector.utils import batch_space
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize, unwrap_vec_wrapper

from agents._runtime.agent import Recipe
from agents._runtime.algorithm import check_parameters
from agents._runtime.trainable import Pretrained
from agents.rl._frozen import TRAINED_HERE, FrozenRecipe, digest_of, shared_levels
from agents.rl._random_state import PrivateRandomState
from agents.rl._vec_env import warn_if_truncated
from agents.rl._views import Episodes, find_view
from fidelity_gym import Problem
from fidelity_gym._core import Game, flag, short_repr, unwrapped_env
from fidelity_gym.envs import FidelityEnv


class SB3Agent(Pretrained):
    """An SB3 model in memory as an agent, with the model's weights of this moment.

    `compare` takes a bare model too; this is for giving it the options of `sb3`, such as
    `deterministic=False`. Its `VecNormalize` and `VecFrameStack` are read from its environment.

    Examples:
        >>> from stable_baselines3 import A2C
        >>> from agents.experiments import compare
        >>> model = A2C("MultiInputPolicy", gymnasium.make("Loyalty-v0", horizon=5), seed=0)
        >>> line_up = {"likeliest": model, "sampled": SB3Agent(model, deterministic=False)}
        >>> len(compare("Loyalty-v0", line_up, 2, {"horizon": 5}).final)
        4
    """

    def __init__(self, model: BaseAlgorithm, **options: Any) -> None:
        if not isinstance(model, BaseAlgorithm):
            raise ValueError(f"model must be an SB3 model, such as a PPO; got {short_repr(model)}")
        check_parameters("sb3", SavedRecipe.__init__, options)
        self.__name__, copies = type(model).__name__, model.get_env()
        model.save(file := io.BytesIO())
        self._options: dict[str, Any] = {"path": _InMemory(file.getvalue())}
        # The file holds the time of day, so it can't stand for the model.
        numbers: list[Any] = [each.cpu() for each in model.policy.state_dict().values()]
        if "normalizer" not in options and (normalizer := model.get_vec_normalize_env()):
            self._options["normalizer"] = _InMemory(pickle.dumps(normalizer))
            found = vars(normalizer).get("obs_rms", {})
            for each in found.values() if isinstance(found, dict) else [found]:
                numbers += each.mean, each.var
        if copies and unwrap_vec_wrapper(copies, VecFrameStack):
            self._options["stack"] = "VecFrameStack"
        self._options |= options
        self._levels = shared_levels(_games_of(copies))
        self._digest = digest_of([*numbers, repr(sorted(options.items()))])

    def recipe(self, env: gymnasium.Env) -> Recipe:
        """This agent, set up for `env`. Raises ValueError if it can't play there."""
        made, game = SavedRecipe(env, **self._options), unwrapped_env(env, FidelityEnv).ledger.game
        made.fingerprint = self._digest
        made.note = made.note.replace("saved", "SB3")
        if self._levels and "knows_more" not in self._options:
            made.knows_more = self._levels == shared_levels([game])
            made.note += TRAINED_HERE * made.knows_more
        return made


class _InMemory(bytes):
    """What a file would hold."""

    def __str__(self) -> str:
        return "memory"


def _games_of(copies: Any) -> list[Game]:
    """Those of the `VecEnv` on which a model trained, if it still has one of ours."""
    if copies and copies.has_attr("games"):
        return list(copies.get_attr("games", 0)[0])
    if copies and copies.has_attr("ledger"):
        return [ledger.game for ledger in copies.get_attr("ledger")]
    return []


class SavedRecipe(FrozenRecipe):
    """The agent `sb3`. It keeps the files' content, so workers don't need the files."""

    name = "sb3"

    def __init__(
        self,
        env: gymnasium.Env,
        *,
        path: Any = None,
        normalizer: Any = None,
        stack: Any = None,
        blind: Any = False,
        deterministic: Any = True,
        masks: Any = True,
        knows_more: Any = False,
    ) -> None:
        self.samples = not flag("deterministic", deterministic)
        self.knows_more = flag("knows_more", knows_more)
        model = _read("path", path, ".zip")
        # Kept pickled, because a loaded VecNormalize can't be pickled again.
        is_named = normalizer is not None and normalizer is not False
        self._statistics = _read("normalizer", normalizer) if is_named else None
        with PrivateRandomState().entered():
            self._network, saved = _load_network(path, model)
        try:
            self.view = find_view(env, self._network, stack, blind)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        self.view.check_infos(env)
        self._check_normalizer(path, normalizer, saved)
        self.is_masked = flag("masks", masks) and _takes_masks(self._network)
        if self.is_masked and not env.has_wrapper_attr("action_masks"):
            raise ValueError(
                f"the model in {path} takes action masks, and the environment has no action_masks; "
                "give a function that makes it with the ActionMasker, or add masks=false"
            )
        self._epsilon = saved.get("exploration_rate", 0.0)
        self.note = f"saved model, {saved['num_timesteps']:,} steps{', sampled' * self.samples}"
        # Earlier versions played without an LSTM's state and masks; those runs must not be reused.
        revision = b"with state" * hasattr(self._network, "lstm_actor") + b"masks" * self.is_masked
        self.fingerprint = hashlib.sha256(model + (self._statistics or b"") + revision).hexdigest()

    def episodes(self, train_seed: int, problems: Sequence[Problem]) -> Episodes:
        normalizer = None if self._statistics is None else pickle.loads(self._statistics)
        return Episodes(self._network, self.view, normalizer, problems, self._epsilon)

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
        loaded = _unpickled_normalizer(self._statistics)
        if not loaded or loaded.observation_space not in (self.view.frame, self.view.space):
            raise ValueError(
                f"normalizer={normalizer} holds no VecNormalize for {self.view.space}; name the "
                "file that VecNormalize.save wrote for this model"
            )
        is_stacked_after = loaded.observation_space != self.view.space
        warn_if_truncated(loaded, "buffer_size" not in saved, is_stacked_after)
        if saved.get("_last_original_obs") is None and saved.get("_last_obs") is not None:
            warnings.warn(
                f"the model in {path} trained without VecNormalize; leave out normalizer",
                stacklevel=2,
            )


def _read(keyword: str, path: Any, optional_suffix: str = "") -> bytes:
    if isinstance(path, _InMemory):
        return path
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


def _takes_masks(network: Any) -> bool:
    return "action_masks" in inspect.signature(network.predict).parameters


def _shows_a_normalizer(saved: dict[str, Any]) -> bool:
    """Under VecNormalize, a model saves its last observation both raw and normalized."""
    if saved.get("_last_original_obs") is None:
        return False
    if "buffer_size" not in saved or saved.get("_last_obs") is None:
        return True
    # Off-policy algorithms always save both, so see whether the second has left the space.
    return saved["_last_obs"] not in batch_space(saved["observation_space"], saved["n_envs"])


def _unpickled_normalizer(statistics: bytes) -> VecNormalize | None:
    try:
        normalizer = pickle.loads(statistics)
    except Exception:  # Bytes that are no pickle can raise nearly anything.
        return None
    return normalizer if isinstance(normalizer, VecNormalize) else None
