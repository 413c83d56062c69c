"""The names ppo, a2c, dqn and sb3, and the three protocols."""

import copy
from typing import Any, Self

import gymnasium

from agents._agent import Agent, Recipe
from agents._algorithm import check_parameters
from agents.rl._players import FrozenPlayer, OnlinePlayer, Policy
from agents.rl._sandbox import Sandbox
from agents.rl._saved import SavedRecipe
from agents.rl._settings import checked_settings
from agents.rl._training import environment_keywords, new_model, trained_policy
from agents.rl._vec_env import FidelityVecEnv
from fidelity_gym._core import AGENT, Game, inner, one_of, seed_key, subkey
from fidelity_gym.envs import FidelityEnv


def rl_recipe(name: str, env: gymnasium.Env, parameters: dict[str, Any]) -> Recipe:
    """Check the parameters against `env`. Nothing trains yet."""
    plain = inner(env, FidelityEnv)
    if name == "sb3":
        check_parameters(name, SavedRecipe.__init__, parameters)
        return SavedRecipe(plain, **parameters)
    given, game = dict(parameters), plain.ledger.game
    protocol = one_of("protocol", given.pop("protocol", "trained"), ("online", "trained", "meta"))
    if protocol == "trained" and not (game.adversarial or game.fixed):
        protocol = "meta"  # There is no one instance to train on.
    settings = checked_settings(name, protocol, game.problem, given)
    if protocol == "online":
        return OnlineRecipe(name, game, settings)
    return TrainedRecipe(name, protocol, game, settings)


class OnlineRecipe(Recipe):
    """A new network for each episode."""

    def __init__(self, name: str, game: Game, settings: dict[str, Any]) -> None:
        self._name, self._problem, self._settings = name, game.problem, dict(settings)
        self._train_seed = self._settings.pop("train_seed")
        if name == "ppo":
            self._settings["batch_size"] = settings["n_steps"]
        # SB3 takes the spaces from an environment. This one is never reset or stepped.
        self._keywords = environment_keywords(game, meta=True)
        self.note, self.fingerprint = f"online, {game.problem.horizon:,} steps", str(settings)

    def __call__(self, env: gymnasium.Env, seed: int) -> Agent:
        key = subkey(seed_key(seed, AGENT), self._train_seed, 0)
        spaces, sandbox = FidelityVecEnv(n_envs=1, features=True, **self._keywords), Sandbox(key)
        with sandbox.entered():
            model = new_model(self._name, spaces, key, self._settings)
        return OnlinePlayer(self._name, self._problem, model, sandbox)


class TrainedRecipe(Recipe):
    """One frozen policy for all episodes."""

    def __init__(self, name: str, protocol: str, game: Game, settings: dict[str, Any]) -> None:
        self._name, self._problem, self._settings = name, game.problem, settings
        self._keywords = environment_keywords(game, meta=protocol == "meta")
        self._policy: Policy | None = None
        self.note, self.fingerprint = f"{protocol}, {settings['steps']:,} steps", str(settings)
        self.needs_training = True

    def trained(self, progress: bool) -> Self:
        ready = copy.copy(self)
        ready._policy, ready.needs_training = self._train(progress), False
        return ready

    def __call__(self, env: gymnasium.Env, seed: int) -> Agent:
        return FrozenPlayer(self._name, self._problem, self._train(progress=False))

    def _train(self, progress: bool) -> Policy:
        return self._policy or trained_policy(self._name, self._keywords, self._settings, progress)
