"""One policy for many problems: training it, keeping it in a file, and playing it elsewhere."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import gymnasium
from stable_baselines3.common.callbacks import BaseCallback
from torch.nn.modules import activation

from agents._runtime.agent import Recipe
from agents._runtime.trainable import Pretrained, Training
from agents.rl import _training
from agents.rl._frozen import TRAINED_HERE, FrozenRecipe, digest_of, shared_levels
from agents.rl._settings import PARAMETERS, checked_settings
from agents.rl._views import Episodes, View, feature_view
from fidelity_gym import Problem
from fidelity_gym._core import Game, one_of, parse_spec, short_repr, unwrapped_env
from fidelity_gym.envs import FidelityEnv

_ALGORITHMS = "ppo", "recurrent-ppo", "a2c", "dqn"


def train(
    env_id: str,
    algorithm: str = "ppo",
    *,
    instances: Any = None,
    env_kwargs: Mapping[str, Any] | None = None,
    policy_kwargs: Mapping[str, Any] | None = None,
    tensorboard_log: str | os.PathLike[str] | None = None,
    callback: BaseCallback | None = None,
    progress: bool = True,
    **options: Any,
) -> "Policy":
    """Train a policy that `compare` takes as an agent, on this problem or on any other.

    Args:
        env_id: the environment to train on.
        algorithm: "ppo", "a2c", "dqn" or "recurrent-ppo". Only the last is tied to one K.
        instances: "random", or a function `draw(rng)` that returns keywords, as in `compare`.
            Without it, every episode has the same problem.
        env_kwargs: the environment's keywords.
        policy_kwargs: SB3's, such as `net_arch` and `activation_fn`.
        tensorboard_log: a folder for SB3's TensorBoard log.
        callback: an SB3 callback, such as `RegretCallback`.
        progress: whether to show a progress bar on a terminal.
        **options: the algorithm's parameters, such as `steps` and `train_seed`. Any others are
            keywords of the environment.

    Examples:
        >>> from agents.experiments import compare
        >>> policy = train("LoyaltyCoupon-v0", instances="random", horizon=10, steps=80, n_envs=4)
        >>> results = compare("Delay-v0", {"ppo": policy}, 2, {"n_arms": 6, "horizon": 20})
        >>> results.summary()["note"].item()
        'ppo from LoyaltyCoupon-v0, 80 steps'
    """
    name, given = parse_spec(algorithm)
    one_of("algorithm", name, _ALGORITHMS)
    given |= {key: options.pop(key) for key in PARAMETERS if key in options}
    keywords = {"env_id": env_id, "instances": instances, **(env_kwargs or {}), **options}
    try:
        games = _training.sample_games(keywords)
    except (TypeError, ValueError) as error:
        error.add_note(f"The parameters of a training are: {', '.join(PARAMETERS)}")
        raise
    settings = checked_settings(name, "instances", games[0].problem, given)
    if settings.pop("train_seeds") > 1:
        raise ValueError("train gives one policy; call it for each train_seed")
    seed, view = settings.pop("train_seed"), feature_view(games[0].problem, settings["blind"], True)
    about = {"algorithm": name, "env": env_id, "train_seed": seed, "per_arm": True}
    about |= {"levels": shared_levels(games), "policy_kwargs": _as_json(policy_kwargs or {})}
    log = None if tensorboard_log is None else os.fspath(tensorboard_log)
    for_sb3 = settings | {"policy_kwargs": dict(policy_kwargs or {}), "tensorboard_log": log}
    callbacks = [callback] if callback else []
    checkpoints = _training.train(name, view, keywords, for_sb3, seed, progress, callbacks)
    return Policy(Training(about | settings, checkpoints[max(checkpoints)], [], []))


class Policy(Pretrained):
    """A policy from `train`. It is an agent for `compare`, and a factory `(env, seed)`.

    Attributes:
        settings: those of its training.
    """

    def __init__(self, training: Training) -> None:
        self._training, self.settings = training, training.settings
        self.__name__ = self.settings["algorithm"]

    def __repr__(self) -> str:
        return f"<policy: {self._note}>"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the weights and the settings, as NumPy's npz with no pickle in it."""
        Path(path).expanduser().write_bytes(self._training.to_bytes())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read what `save` wrote, or a training on `instances` from a folder of results.

        Nothing is unpickled, so the file can't run code.
        """
        try:
            training = Training.from_bytes(Path(path).expanduser().read_bytes())
            if not (isinstance(training.settings, dict) and training.settings.get("per_arm")):
                raise ValueError("it trained on one problem, and plays only in its own comparison")
            one_of("algorithm", training.settings.get("algorithm"), _ALGORITHMS)
        except ValueError as error:
            raise ValueError(f"{path}: {error}; name a file that Policy.save wrote") from None
        return cls(training)

    def network(self, env: gymnasium.Env) -> Any:
        """A new SB3 policy with these weights, for as many arms as `env` has."""
        return _PolicyRecipe(self._training, env).network

    def recipe(self, env: gymnasium.Env) -> Recipe:
        """This agent, set up for `env`. Raises ValueError if it can't play there."""
        made = _PolicyRecipe(self._training, env)
        made.note = self._note + TRAINED_HERE * made.knows_more
        return made

    @property
    def _note(self) -> str:
        source = self.settings.get("env", "instances")
        blind = "blind " if self.settings["blind"] else ""
        return f"{blind}{self.__name__} from {source}, {self.settings['steps']:,} steps"


class _PolicyRecipe(FrozenRecipe):
    def __init__(self, training: Training, env: gymnasium.Env) -> None:
        game: Game = unwrapped_env(env, FidelityEnv).ledger.game
        settings, weights = training.settings, training.weights
        self.name, self._training = settings["algorithm"], training
        self.view = feature_view(game.problem, settings["blind"], per_arm=True)
        self.view.check_infos(env)
        self.network = _network(training, self.view)
        self.knows_more = bool(settings["levels"]) and settings["levels"] == shared_levels([game])
        self.fingerprint = digest_of([json.dumps(settings, sort_keys=True), *weights.values()])

    def episodes(self, train_seed: int, problems: Sequence[Problem]) -> Episodes:
        view = feature_view(problems[0], self.view.form == "blind", per_arm=True)
        fits = view.space == self.view.space  # Instances may differ in their number of arms.
        return Episodes(
            self.network if fits else _network(self._training, view), view, None, problems
        )


def _network(training: Training, view: View) -> Any:
    keywords = _from_json(training.settings.get("policy_kwargs", {}))
    try:
        return _training.network(training.settings["algorithm"], view, training.weights, **keywords)
    except RuntimeError as error:
        raise ValueError(
            f"this policy's weights don't fit {view.problem.n_arms} arms; recurrent-ppo plays "
            "only the n_arms that it trained on"
        ) from error


def _as_json(policy_kwargs: Mapping[str, Any]) -> dict[str, Any]:
    """What a file must hold of `policy_kwargs`, with an activation by its name."""
    kept = {key: value for key, value in policy_kwargs.items() if not key.startswith("optimizer")}
    names = {getattr(activation, name): name for name in activation.__all__}
    try:
        return json.loads(json.dumps(kept, default=names.__getitem__))
    except (KeyError, TypeError):
        raise ValueError(
            f"policy_kwargs={short_repr(kept)} can't be saved without a pickle; use plain values "
            "and an activation of torch.nn, or train the model yourself, which compare takes too"
        ) from None


def _from_json(policy_kwargs: dict[str, Any]) -> dict[str, Any]:
    if "activation_fn" not in policy_kwargs:
        return policy_kwargs
    name = one_of("activation_fn", policy_kwargs["activation_fn"], activation.__all__)
    return policy_kwargs | {"activation_fn": getattr(activation, name)}
