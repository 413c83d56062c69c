"""From an RL agent's name and parameters to its recipe, under each protocol."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, Self

import gymnasium

from agents._runtime.agent import Agent, Recipe
from agents._runtime.algorithm import check_parameters
from agents._runtime.trainable import Distribution, TrainableRecipe, Training
from agents.rl import _training
from agents.rl._frozen import FrozenRecipe, shared_levels
from agents.rl._players import OnlinePlayer
from agents.rl._random_state import PrivateRandomState
from agents.rl._saved import SavedRecipe
from agents.rl._scoring import Evaluator
from agents.rl._settings import Settings, checked_settings
from agents.rl._training import Weights, environment_keywords, problem_keywords
from agents.rl._vec_env import FidelityVecEnv
from agents.rl._views import Episodes, feature_view
from fidelity_gym import Problem
from fidelity_gym._core import AGENT, Game, one_of, seed_key, subkey, unwrapped_env
from fidelity_gym.envs import FidelityEnv

CHECKPOINTS: dict[tuple[Any, ...], dict[int, Weights]] = {}
"""The checkpoints of the trainings that this process has run, so that none runs twice."""


def rl_recipe(
    name: str, env: gymnasium.Env, parameters: dict[str, Any], instances: Distribution | None
) -> Recipe:
    """Check the parameters against `env`. Nothing trains yet."""
    plain = unwrapped_env(env, FidelityEnv)
    if name == "sb3":
        check_parameters(name, SavedRecipe.__init__, parameters)
        return SavedRecipe(env, **parameters)
    given, game = dict(parameters), plain.ledger.game
    if own := plain.instances:
        instances = Distribution(own.draw, {"env_id": own.preset, **own.keywords})
    protocols = ["online", "trained", "meta"] + ["instances"] * bool(instances)
    protocol = one_of("protocol", given.pop("protocol", "trained"), protocols)
    if instances and protocol != "online":
        protocol = "instances"
    elif protocol == "trained" and not (game.adversarial or game.fixed):
        protocol = "meta"  # There is no one instance to train on.
    settings = checked_settings(name, protocol, game.problem, given)
    feature_view(game.problem, settings["blind"]).check_infos(env)
    if protocol == "online":
        return OnlineRecipe(name, game, settings)
    return TrainedRecipe(name, protocol, game, settings, instances)


class OnlineRecipe(Recipe):
    """The online protocol: a new network for each episode, which learns as it plays."""

    def __init__(self, name: str, game: Game, settings: Settings) -> None:
        self._name, self._settings = name, dict(settings)
        self._blind = blind = self._settings.pop("blind")
        self.fingerprint = str(settings if blind else self._settings)
        self.note = _note(blind, f"online, {game.problem.horizon:,} steps")
        self._view = feature_view(game.problem, blind)
        self._train_seed = self._settings.pop("train_seed")
        self._settings["policy_kwargs"] = {"net_arch": [32, 32]}
        if name == "ppo":
            self._settings["batch_size"] = settings["n_steps"]
        if name == "dqn":
            self._settings["buffer_size"] = game.problem.horizon
        # SB3 takes the spaces from an environment. This one is never reset or stepped.
        self._keywords = problem_keywords(game.problem)

    def __call__(self, env: gymnasium.Env, seed: int) -> Agent:
        key = subkey(seed_key(seed, AGENT), self._train_seed, 0)
        spaces = FidelityVecEnv(n_envs=1, features=True, blind=self._blind, **self._keywords)
        with (random_state := PrivateRandomState(key)).entered():
            model = _training.new_model(self._name, "MlpPolicy", spaces, key, self._settings)
        return OnlinePlayer(self._name, env, model, self._view, random_state)


class TrainedRecipe(FrozenRecipe, TrainableRecipe):
    """A policy for each training seed, which trains on the game, its f or the `instances`."""

    def __init__(
        self,
        name: str,
        protocol: str,
        game: Game,
        settings: Settings,
        instances: Distribution | None,
    ) -> None:
        self.name, self._settings = name, dict(settings)
        self.view = feature_view(game.problem, settings["blind"], per_arm=bool(instances))
        if instances:
            self._scored_on = _training.distribution_keywords(instances, game.problem)
            self._trained_on = self._scored_on
        else:
            self._scored_on = environment_keywords(game)
            self._trained_on = environment_keywords(game, meta=protocol == "meta")
        self.weights: dict[int, Weights] = {}
        self.networks: dict[int, Any] = {}

        games = _training.sample_games(self._trained_on)
        self._levels = shared_levels(games)
        # `trained_on_instance` says this of the other protocols.
        self.knows_more = bool(instances and self._levels)
        first, count = self._settings.pop("train_seed"), self._settings.pop("train_seeds")
        code = {"instances": instances.fingerprint} if instances else {}
        digest = _training.digest(name, games, self._settings | code)
        self.train_seeds = range(first, first + count)
        self.trainings = {seed: f"{name}-{digest}-{seed}" for seed in self.train_seeds}
        self.fingerprint = f"revision {_training.REVISION} of {protocol} with {settings}"
        seeds = "1 training seed" if count == 1 else f"{count} training seeds"
        self.note = _note(settings["blind"], f"{protocol}, {settings['steps']:,} steps, {seeds}")

    def train(self, train_seed: int, notion: str, progress: bool) -> Training:
        checkpoints = self._checkpoints(train_seed, progress)
        evaluator = Evaluator(notion=notion, batch=train_seed, **self._scored_on)
        with PrivateRandomState().entered():
            scores = [
                evaluator.score(_training.network(self.name, self.view, weights), self.view)
                for weights in checkpoints.values()
            ]
        about = {"algorithm": self.name, "train_seed": train_seed, "notion": notion}
        if self.view.per_arm:
            about |= {"per_arm": True, "levels": self._levels}
        final = checkpoints[max(checkpoints)]
        return Training(about | self._settings, final, list(checkpoints), scores)

    def with_trainings(self, trainings: Mapping[int, Training]) -> Self:
        ready = self._with_weights({seed: each.weights for seed, each in trainings.items()})
        # A replay sets the recipe up for one instance, though the policies trained on many.
        if any(each.settings.get("per_arm") for each in trainings.values()):
            ready.view = feature_view(self.view.problem, self._settings["blind"], per_arm=True)
        return ready

    def trained(self, progress: bool) -> Self:
        return self._with_weights({seed: self._final(seed, progress) for seed in self.trainings})

    def episodes(self, train_seed: int, problems: Sequence[Problem]) -> Episodes:
        if train_seed not in self.networks:
            weights = self.weights.get(train_seed) or self._final(train_seed, False)
            self.networks[train_seed] = _training.network(self.name, self.view, weights)
        return Episodes(self.networks[train_seed], self.view, None, problems)

    def _with_weights(self, weights: dict[int, Weights]) -> Self:
        ready = copy.copy(self)
        ready.weights, ready.networks = weights, {}
        return ready

    def _final(self, train_seed: int, progress: bool) -> Weights:
        return list(self._checkpoints(train_seed, progress).values())[-1]

    def _checkpoints(self, train_seed: int, progress: bool) -> dict[int, Weights]:
        # The digest knows a model by its name, under which a user may register an edited one.
        problem = self.view.problem
        model = type(problem.rules), repr(vars(problem.rules)), type(problem.history())
        key = self.trainings[train_seed], *model
        if key not in CHECKPOINTS:
            CHECKPOINTS[key] = _training.train(
                self.name, self.view, self._trained_on, self._settings, train_seed, progress
            )
        return CHECKPOINTS[key]


def _note(blind: bool, text: str) -> str:
    return f"blind {text}" if blind else text
