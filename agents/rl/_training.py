"""Making and training SB3's models."""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import gymnasium
import numpy as np
import torch
from gymnasium.spaces import Discrete
from gymnasium.wrappers.vector import TransformReward
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv, VecNormalize
from tqdm import tqdm

from agents._runtime.agent import FIRST_TRAINING_SEED
from agents._runtime.trainable import Distribution
from agents.rl._networks import ArmActorCritic, ArmValues, PooledActorCritic, PooledValues
from agents.rl._random_state import PrivateRandomState
from agents.rl._settings import Settings
from agents.rl._training_wrappers import (
    BonusShaping,
    CentredRewards,
    RegretShaping,
    StaggeredStarts,
)
from agents.rl._vec_env import VectorAdapter, make_copies
from agents.rl._views import View, common_features
from fidelity_gym import Problem
from fidelity_gym._core import AGENT, Game, seed_key, unwrapped_env
from fidelity_gym.envs import PRESETS, FidelityEnv
from fidelity_gym.rewards import Bernoulli, Uniform
from fidelity_gym.wrappers.vector import FeatureObservation

Weights = dict[str, np.ndarray]

REVISION = 3
"""Raise it with any change to what a training gives, so that stored trainings aren't reused."""

_CHECKPOINTS = 1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4  # shares of the steps
_SAMPLES = 16
_SIZES = "n_arms", "horizon", "window", "reward_range"
_OURS = "steps", "n_envs", "blind", "shaping", "ent_fraction"  # the rest go to SB3


def problem_keywords(problem: Problem) -> dict[str, Any]:
    """The id and keywords of an environment with this problem, and default base rewards."""
    ids = {
        p.family: p.id for p in PRESETS.values() if p.model == problem.model and not p.adversarial
    }
    keywords = {name: getattr(problem, name) for name in _SIZES} | problem.parameters
    if problem.has_table:
        plays = np.minimum(np.arange(problem.window or problem.horizon), problem.horizon - 1)
        keywords["fidelity"] = problem.fidelity[:, plays]
    return {"env_id": ids.get(problem.family, ids["general"]), **keywords}


def environment_keywords(game: Game, meta: bool = False) -> dict[str, Any]:
    """The id and keywords that make `game` again; or with `meta`, its problem with random means.

    An environment's `spec` won't do: it holds the user's arrays, which may since have changed.
    """
    keywords = problem_keywords(game.problem)
    if meta and game.fixed and game.problem.binary_rewards:
        # A mean plus a bonus gives a probability.
        (low, high), (least, most) = game.problem.reward_range, game.problem.bonus_range
        low, high = low - min(least, 0), high - max(most, 0)
        prior = Uniform(low + 0.1 * (high - low), low + 0.9 * (high - low))
        return keywords | {"means": prior, "noise": game.noise}
    if meta and (game.fixed or game.adversarial):
        return keywords | {"means": "random", "noise": game.noise or Bernoulli()}
    if game.adversarial:
        return keywords | {"base_rewards": game.source}
    means = game.first_episode(0).levels[0] if game.fixed else game.source
    return keywords | {"means": means, "noise": game.noise}


def distribution_keywords(distribution: Distribution, example: Problem) -> dict[str, Any]:
    """The id and keywords of an environment that draws these instances, less any wrappers."""
    if distribution.make is None:
        return {**distribution.keywords, "instances": distribution.draw}
    draw = partial(_drawn_through, distribution.make, distribution.draw)
    return {"env_id": problem_keywords(example)["env_id"], "instances": draw}


def _drawn_through(make: Callable[..., Any], draw: Callable[..., Any], rng: Any) -> dict[str, Any]:
    keywords = environment_keywords(unwrapped_env(make(draw(rng)), FidelityEnv).ledger.game)
    return {key: value for key, value in keywords.items() if key != "env_id"}


def sample_games(keywords: Mapping[str, Any]) -> Sequence[Game]:
    """The games that stand for an environment: its own, or those of its first instances."""
    given = dict(keywords)
    size = _SAMPLES if given.get("instances") else 1
    copies: Any = gymnasium.make_vec(given.pop("env_id"), size, **given)
    copies.reset(seed=0)
    return copies.unwrapped.games


def digest(name: str, games: Sequence[Game], settings: Settings) -> str:
    """A digest of all that decides a training on `games`. Seed 0 stands for the base rewards."""
    found = hashlib.sha256()
    for game in games:
        facts = REVISION, name, settings, repr(game.problem), repr(game.noise), game.fixed
        found.update(json.dumps(facts, sort_keys=True).encode())
        parameters = game.problem.history() if game.problem.parameters else ()
        for array in game.problem.bonus_table, game.first_episode(0).levels, *parameters:
            found.update(np.asarray(array).tobytes())
    return found.hexdigest()[:24]


def new_model(name: str, policy: Any, env: VecEnv, key: int, hyperparameters: Settings) -> Any:
    """An untrained model. Call it in a `PrivateRandomState`, as SB3's `seed` is process-wide."""
    algorithm, fixed = _algorithm(name)
    model = algorithm(policy, env, device="cpu", **fixed | hyperparameters)
    model.action_space.seed(key)
    if model.tensorboard_log is None:
        model.set_logger(Logger(None, []))  # The default one leaves a temporary folder behind.
    return model


def _algorithm(name: str) -> tuple[Any, Settings]:
    if name == "recurrent-ppo":
        from agents.rl._recurrent import RecurrentPPO

        return RecurrentPPO, {}
    algorithms: dict[str, tuple[Any, Settings]] = {
        "ppo": (PPO, {}),
        "a2c": (A2C, {"normalize_advantage": True}),
        "dqn": (DQN, {"exploration_final_eps": 0.02, "buffer_size": 50_000}),
    }
    return algorithms[name]


def _policy(name: str, view: View) -> tuple[Any, Settings]:
    if name == "recurrent-ppo":
        from agents.rl._recurrent import LstmPolicy

        return LstmPolicy, {"lstm_hidden_size": 32, "net_arch": {"pi": [], "vf": [32]}}
    if view.per_arm:
        return PooledValues if name == "dqn" else PooledActorCritic, {}
    return ArmValues if name == "dqn" else ArmActorCritic, {"common": common_features(view)}


def network(name: str, view: View, weights: Weights, **policy_kwargs: Any) -> Any:
    """The algorithm's policy network, with these weights."""
    policy, keywords = _policy(name, view)
    keywords |= policy_kwargs
    with PrivateRandomState().entered():
        made = policy(view.space, Discrete(view.problem.n_arms), lambda _: 0.0, **keywords)
    made.load_state_dict({key: torch.tensor(values) for key, values in weights.items()})
    return made


def train(
    name: str,
    view: View,
    keywords: dict[str, Any],
    settings: Settings,
    seed: int,
    progress: bool,
    callbacks: Sequence[BaseCallback] = (),
) -> dict[int, Weights]:
    """Train a policy. Returns its weights at each checkpoint, by steps taken; the last is final."""
    steps, rate = settings["steps"], settings["learning_rate"]
    env = _training_env(view, keywords, settings)
    env.seed(FIRST_TRAINING_SEED + seed * env.num_envs)
    policy, policy_keywords = _policy(name, view)
    hyperparameters = {key: value for key, value in settings.items() if key not in _OURS} | {
        "policy_kwargs": policy_keywords | settings.get("policy_kwargs", {}),
        # Not down to 0, which would waste the last rollout: in a short training, the only one.
        "learning_rate": LinearSchedule(rate, rate / 50, 1.0),
    }
    key = seed_key(FIRST_TRAINING_SEED + seed, AGENT)
    hidden = None if progress else True  # None hides it where there is no terminal
    bar = tqdm(desc=f"Training {name}", total=steps, unit="step", disable=hidden, leave=False)
    callback = _TrainingCallback(settings, bar)
    with bar, PrivateRandomState(key).entered():
        model = new_model(name, policy, env, key, hyperparameters)
        model.learn(steps, [callback, *callbacks], 1 if model.tensorboard_log else None)
        model.logger.close()
    return callback.checkpoints


def _training_env(view: View, keywords: dict[str, Any], settings: Settings) -> VecEnv:
    problem = view.problem
    env = make_copies(n_envs=settings["n_envs"], **keywords)
    if settings["shaping"]:
        env = RegretShaping(env) if view.per_arm else BonusShaping(env, settings["steps"])
    has_level = not isinstance(env, RegretShaping)
    env = TransformReward(env, partial(problem.units.total, rounds=has_level))
    env = FeatureObservation(env, settings["blind"], view.per_arm)
    if problem.horizon > settings["n_steps"]:
        env = StaggeredStarts(env, problem.horizon)
    if env.num_envs > 1:
        env = CentredRewards(env)
    # Features aren't standardised: those of a policy that stays on one arm would be outliers.
    return VecNormalize(VectorAdapter(env), norm_obs=False, gamma=settings["gamma"])


class _TrainingCallback(BaseCallback):
    """Between rollouts, lowers the entropy bonus, updates the progress bar and saves weights."""

    def __init__(self, settings: Settings, bar: tqdm) -> None:
        super().__init__()
        self._settings, self._bar = settings, bar
        self.checkpoints: dict[int, Weights] = {}

    def _on_rollout_start(self) -> None:
        settings, taken = self._settings, self.model.num_timesteps
        share, last = taken / settings["steps"], max(self.checkpoints, default=0)
        if settings.get("ent_fraction"):
            left = max(1 - share / settings["ent_fraction"], 0)
            self.model.ent_coef = left * settings["ent_coef"]  # type: ignore[attr-defined]
        if any(last < due * settings["steps"] <= taken for due in _CHECKPOINTS):
            self._save_checkpoint()
        self._bar.update(taken - self._bar.n)

    def _on_step(self) -> bool:
        return True

    def _on_training_end(self) -> None:
        self._save_checkpoint()

    def _save_checkpoint(self) -> None:
        weights = self.model.policy.state_dict().items()
        self.checkpoints[self.model.num_timesteps] = {k: v.numpy().copy() for k, v in weights}
