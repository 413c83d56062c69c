"""`oracle`: plays the comparator's plan. It is shown the means or the table, so it is no rival.

Its regret is exactly 0 under the notion that it plays for (`notion`, by default the headline
one). The exception is `mean`, whose comparator is a type rather than a sequence: the oracle plays
that type in a random order, which makes its regret 0 in expectation.
"""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from agents._agent import Agent, Recipe
from fidelity_gym._checks import Ints
from fidelity_gym._game import Episode, Game
from fidelity_gym._loop import Player, Record, Run, follow
from fidelity_gym._random import AGENT, seed_key
from fidelity_gym.envs import FidelityEnv
from fidelity_gym.envs.interface import inner
from fidelity_gym.regret import Allocation
from fidelity_gym.regret._notions import EXACT, checked_exact_notion


class OracleRecipe(Recipe):
    note = "knows the rewards"
    knows_more = compiled = True

    def __init__(self, game: Game, *, notion: str | None = None) -> None:
        self._game = game
        self._comparator = EXACT[checked_exact_notion(game.problem, game.adversarial, notion)]
        self._best: Any = None

    def __call__(self, env: gymnasium.Env, seed: int) -> Agent:
        return _OracleAgent(self, inner(env, FidelityEnv), seed)

    def player(self, env: FidelityEnv, record: Record) -> Player:
        shared = env.problem.subscription, env.problem.fidelity, record
        return lambda episode, seed: follow(self.plan(episode, seed), Run(*shared, episode, 0))

    def plan(self, episode: Episode, seed: int) -> Ints:
        game = self._game
        best = self._best or self._comparator(game.problem, game.base(episode))
        if game.fixed:
            self._best = best
        if isinstance(best, Allocation):
            arms = np.repeat(np.arange(game.problem.n_arms), best.counts)
            return np.random.default_rng(seed_key(seed, AGENT)).permutation(arms)
        return best.arms


class _OracleAgent:
    name, knows_more = "oracle", True

    def __init__(self, recipe: OracleRecipe, env: FidelityEnv, seed: int) -> None:
        self._recipe, self._env, self._seed = recipe, env, seed
        self._arms: Ints | None = None

    def act(self, observation: Any) -> int:
        env = self._env
        if env._episode is None or env._round == env.problem.horizon:
            raise ResetNeeded("call env.reset() before the oracle acts")
        # Agents are made before the reset that draws the rewards, so the plan waits until now.
        if self._arms is None or env._round == 0:
            self._arms = self._recipe.plan(env._episode, self._seed)
        return int(self._arms[env._round])

    def observe(self, action: int, reward: float, info: dict[str, Any]) -> None:
        pass
