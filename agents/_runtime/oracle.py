"""`oracle`: plays the comparator's plan. It is shown the means or the table, so it is no rival.

Its regret is exactly 0 under the notion that it plays for (`notion`, by default the headline
one). The exception is `mean`, whose comparator is scored on the column means and not on the
table. Under loyalty the oracle plays its type in a random order, which makes its regret 0 in
expectation. Under a window it plays its sequence, whose regret is only near 0.
"""

from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from agents._runtime.agent import Agent, Recipe
from fidelity_gym import regret
from fidelity_gym._core import (
    AGENT,
    Episode,
    Game,
    Ints,
    LoopInputs,
    Player,
    Record,
    follow,
    inner,
    seed_key,
)
from fidelity_gym.envs import FidelityEnv


class OracleRecipe(Recipe):
    note = "knows the rewards"
    knows_more = compiled = True

    def __init__(self, game: Game, *, notion: str | None = None) -> None:
        self._game = game
        self._notion = regret.exact_notion(game.problem, game.adversarial, notion)
        self._best: Any = None

    def __call__(self, env: Any, seed: int) -> Agent:
        return _OracleAgent(self, inner(env, FidelityEnv), seed)

    def player(self, env: Any, record: Record) -> Player:
        shared = self._game.problem.fidelity, record
        return lambda episode, seed: follow(
            self.plan(episode, seed), LoopInputs(*shared, episode, 0)
        )

    def plan(self, episode: Episode, seed: int) -> Ints:
        game, problem = self._game, self._game.problem
        best = self._best or regret.comparator(problem, game.base(episode), self._notion)
        if game.fixed:
            self._best = best
        if isinstance(best, regret.Plan):
            return best.arms
        if problem.rules.order_matters:
            return regret.best_sequence(problem, episode.levels.mean(axis=0)).arms
        arms = np.repeat(np.arange(problem.n_arms), best.counts)
        return np.random.default_rng(seed_key(seed, AGENT)).permutation(arms)

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)
        if "_comparator" in saved:  # version 0.1 kept the function in place of the name
            names = {"best_allocation": "mean", "best_sequence": "hindsight"}
            name = saved["_comparator"].__name__
            self._notion = names.get(name, name[5:]) if self._game.adversarial else "pseudo"


class _OracleAgent:
    name, knows_more = "oracle", True

    def __init__(self, recipe: OracleRecipe, env: FidelityEnv, seed: int) -> None:
        self._recipe, self._env, self._seed = recipe, env, seed
        self._arms: Ints | None = None

    def act(self, observation: Any) -> int:
        ledger = self._env.ledger
        if ledger.episode is None or (t := len(ledger.arms)) == ledger.game.problem.horizon:
            raise ResetNeeded("call env.reset() before the oracle acts")
        # Agents are made before the reset that draws the rewards, so the plan waits until now.
        if self._arms is None or t == 0:
            self._arms = self._recipe.plan(ledger.episode, self._seed)
        return int(self._arms[t])

    def observe(self, action: int, reward: float, info: dict[str, Any]) -> None:
        pass
