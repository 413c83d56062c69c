"""Making and training SB3's models."""

import hashlib
import pickle
from collections.abc import Callable
from functools import partial
from typing import Any

import cloudpickle
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper, VecNormalize
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn
from tqdm import tqdm

from agents._agent import FIRST_TRAINING_SEED
from agents.rl._players import Policy
from agents.rl._sandbox import Sandbox
from agents.rl._vec_env import FidelityVecEnv
from fidelity_gym._core import AGENT, Game, seed_key
from fidelity_gym.rewards import Bernoulli

_ALGORITHMS: dict[str, Callable[..., PPO | A2C | DQN]] = {
    "ppo": PPO,
    "a2c": partial(A2C, normalize_advantage=True),
    "dqn": partial(DQN, exploration_final_eps=0.02),
}

_POLICIES: dict[bytes, Policy] = {}


def environment_keywords(game: Game, meta: bool) -> dict[str, Any]:
    """What makes `game` again, or with `meta`, its problem with random means.

    An environment's `spec` won't do: it holds the user's arrays, which may since have changed.
    """
    problem = game.problem
    keywords = {"env_id": f"{problem.model.title()}-v0", "horizon": problem.horizon}
    keywords |= {"fidelity": problem.fidelity[:, : problem.window]}
    if meta:
        return keywords | {"means": "random", "noise": game.noise or Bernoulli()}
    if game.adversarial:
        return keywords | {"base_rewards": game.source}
    return keywords | {"means": game.first_episode(0).levels[0], "noise": game.noise}


def new_model(name: str, env: VecEnv, key: int, hyperparameters: dict[str, Any]) -> PPO | A2C | DQN:
    """An untrained model. Call it within a `Sandbox`: SB3's `seed` would reseed the process."""
    network = {"net_arch": [32, 32]}
    model = _ALGORITHMS[name](
        "MlpPolicy", env, policy_kwargs=network, device="cpu", **hyperparameters
    )
    model.action_space.seed(key)
    model.set_logger(Logger(None, []))  # The default one leaves a temporary folder behind.
    return model


def trained_policy(
    name: str, keywords: dict[str, Any], settings: dict[str, Any], progress: bool
) -> Policy:
    """Train, unless this process has done just the same before."""
    digest = hashlib.sha256(cloudpickle.dumps((name, keywords, sorted(settings.items())))).digest()
    if digest not in _POLICIES:
        _POLICIES[digest] = _train(name, keywords, progress, **settings)
    return _POLICIES[digest]


def _train(
    name: str,
    keywords: dict[str, Any],
    progress: bool,
    *,
    steps: int,
    train_seed: int,
    n_envs: int,
    learning_rate: float,
    **hyperparameters: Any,
) -> Policy:
    copies = FidelityVecEnv(n_envs=n_envs, features=True, **keywords)
    copies.seed(FIRST_TRAINING_SEED + train_seed * n_envs)
    centred = _CentredRewards(copies) if n_envs > 1 else copies
    env = VecNormalize(centred, gamma=hyperparameters["gamma"])
    # Not down to 0, which would waste the last rollout: in a short training, the only one.
    hyperparameters["learning_rate"] = LinearSchedule(learning_rate, learning_rate / 50, 1.0)
    key = seed_key(FIRST_TRAINING_SEED + train_seed, AGENT)
    hidden = None if progress else True  # None hides it where there is no terminal
    bar = tqdm(desc=f"Training {name}", total=steps, unit="step", disable=hidden, leave=False)

    def advance(*_: Any) -> bool:
        bar.update(n_envs)
        return True

    with bar, Sandbox(key).entered():
        model = new_model(name, env, key, hyperparameters)
        model.learn(steps, advance, log_interval=None)  # type: ignore[arg-type]
    return Policy(model.policy, takes_features=True, normalizer=pickle.dumps(env))


class _CentredRewards(VecEnvWrapper):
    """Subtracts each round's mean over the copies, so that the critic needn't learn the clock."""

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        return observations, rewards - rewards.mean(), dones, infos
