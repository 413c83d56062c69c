"""Making and training SB3's models."""

import hashlib
import json
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Discrete
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv, VecNormalize
from tqdm import tqdm

from agents._runtime.agent import FIRST_TRAINING_SEED
from agents.rl._networks import ArmActorCritic, ArmValues
from agents.rl._practice import Advances, Centred, Staggered
from agents.rl._sandbox import Sandbox
from agents.rl._settings import Settings
from agents.rl._vec_env import VectorAdapter, make_copies
from agents.rl._views import View
from fidelity_gym._core import AGENT, Game, seed_key
from fidelity_gym.envs import PRESETS
from fidelity_gym.rewards import Bernoulli
from fidelity_gym.wrappers.vector import FeatureObservation

Weights = dict[str, np.ndarray]

REVISION = 3
"""Raise it with any change to what a training gives, so that stored ones aren't taken for it."""

_CHECKPOINTS = 1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4
_OURS = "steps", "n_envs", "blind", "shaping", "ent_fraction"


def environment_keywords(game: Game, meta: bool = False) -> dict[str, Any]:
    """What makes `game` again, or with `meta`, its problem with means drawn at random.

    An environment's `spec` won't do: it holds the user's arrays, which may since have changed.
    """
    problem = game.problem
    ids = {(each.model, each.family): each.id for each in PRESETS.values() if not each.adversarial}
    plays = np.minimum(np.arange(problem.window or problem.horizon), problem.horizon - 1)
    keywords = {
        "env_id": ids[problem.model, problem.family],
        "horizon": problem.horizon,
        "window": problem.window,
        "fidelity": problem.fidelity[:, plays],
    }
    if meta and (game.fixed or game.adversarial):
        return keywords | {"means": "random", "noise": game.noise or Bernoulli()}
    if game.adversarial:
        return keywords | {"base_rewards": game.source}
    means = game.first_episode(0).levels[0] if game.fixed else game.source
    return keywords | {"means": means, "noise": game.noise}


def digest(name: str, game: Game, settings: Settings) -> str:
    """Of all that decides a training on `game`. Base rewards are known by those of one seed."""
    problem = game.problem
    facts = REVISION, name, settings, repr(problem), repr(game.noise), game.fixed
    found = hashlib.sha256(json.dumps(facts, sort_keys=True).encode())
    for array in problem.fidelity, game.first_episode(0).levels:
        found.update(array.tobytes())
    return found.hexdigest()[:24]


def new_model(name: str, policy: Any, env: VecEnv, key: int, hyperparameters: Settings) -> Any:
    """An untrained model. Call it within a `Sandbox`: SB3's `seed` would reseed the process."""
    algorithm, fixed = _algorithm(name)
    model = algorithm(policy, env, device="cpu", **fixed | hyperparameters)
    model.action_space.seed(key)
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
    clock = (5 if view.form == "blind" else 7) * view.problem.n_arms
    return ArmValues if name == "dqn" else ArmActorCritic, {"clock": clock}


def network(name: str, view: View, weights: Weights) -> Any:
    """The policy that had `weights` in training."""
    policy, keywords = _policy(name, view)
    with Sandbox().entered():
        made = policy(view.space, Discrete(view.problem.n_arms), lambda _: 0.0, **keywords)
    made.load_state_dict({key: torch.tensor(values) for key, values in weights.items()})
    return made


def train(
    name: str, view: View, keywords: dict[str, Any], settings: Settings, seed: int, progress: bool
) -> dict[int, Weights]:
    """The weights after a few numbers of steps, the last of which is the whole training."""
    steps, rate = settings["steps"], settings["learning_rate"]
    env = _practice(view, keywords, settings)
    env.seed(FIRST_TRAINING_SEED + seed * env.num_envs)
    policy, policy_keywords = _policy(name, view)
    hyperparameters = {key: value for key, value in settings.items() if key not in _OURS} | {
        "policy_kwargs": policy_keywords,
        # Not down to 0, which would waste the last rollout: in a short training, the only one.
        "learning_rate": LinearSchedule(rate, rate / 50, 1.0),
    }
    key = seed_key(FIRST_TRAINING_SEED + seed, AGENT)
    hidden = None if progress else True  # None hides it where there is no terminal
    bar = tqdm(desc=f"Training {name}", total=steps, unit="step", disable=hidden, leave=False)
    coach = _Coach(settings, bar)
    with bar, Sandbox(key).entered():
        new_model(name, policy, env, key, hyperparameters).learn(steps, coach, log_interval=None)
    return coach.checkpoints


def _practice(view: View, keywords: dict[str, Any], settings: Settings) -> VecEnv:
    problem = view.problem
    env = make_copies(n_envs=settings["n_envs"], **keywords)
    if settings["shaping"]:
        env = Advances(env, problem, settings["steps"])
    env = FeatureObservation(env, settings["blind"])
    if problem.horizon > settings["n_steps"]:
        env = Staggered(env, problem.horizon)
    if env.num_envs > 1:
        env = Centred(env)
    # Features aren't standardised: those of a policy that stays on one arm would be outliers.
    return VecNormalize(VectorAdapter(env), norm_obs=False, gamma=settings["gamma"])


class _Coach(BaseCallback):
    """Between rollouts, it lowers the entropy bonus, moves the bar and keeps checkpoints."""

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
            self._keep()
        self._bar.update(taken - self._bar.n)

    def _on_step(self) -> bool:
        return True

    def _on_training_end(self) -> None:
        self._keep()

    def _keep(self) -> None:
        weights = self.model.policy.state_dict().items()
        self.checkpoints[self.model.num_timesteps] = {k: v.numpy().copy() for k, v in weights}
