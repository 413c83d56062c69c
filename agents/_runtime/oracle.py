"""`oracle`: plays the comparator's plan. It is shown the means or the table, so it is no learner.

Its regret is exactly 0 under its `notion`, by default the headline one. Under "reward" it plays the
best sequence of all. The exception is `mean`, whose comparator is scored on the table's column
means. If the order of plays doesn't matter, the oracle shuffles that comparator's plays, and its
regret is 0 in expectation. Otherwise it plays the comparator's sequence, and regret is only near 0.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from agents._compat import upgraded_oracle
from agents._runtime.agent import Agent, Player, Recipe
from fidelity_gym import regret
from fidelity_gym._core import (
    AGENT,
    Episode,
    Episodes,
    Game,
    Ints,
    Record,
    follow,
    seed_key,
    unwrapped_env,
)
from fidelity_gym.envs import FidelityEnv


class OracleRecipe(Recipe):
    note = "knows the rewards"
    knows_more = compiled = True

    def __init__(self, game: Game, *, notion: str | None = None) -> None:
        self._game = game
        self._notion = _notion_to_play_for(game, notion)
        self._best: Any = None
        if self._notion == "best_found":
            self.note = "knows the rewards; plays the best plan found"
            self.fingerprint = f"search revision {regret.BEST_FOUND_REVISION}"

    def __call__(self, env: Any, seed: int) -> Agent:
        return _OracleAgent(self, unwrapped_env(env, FidelityEnv), seed)

    def player(self, record: Record) -> Player:
        def play_seeds(episodes: Episodes, seeds: Sequence[int]) -> int:
            plans = [self.plan(episodes.episode(row), seed) for row, seed in enumerate(seeds)]
            return follow(self._game.problem, episodes, plans, record)

        return play_seeds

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
        vars(self).update(upgraded_oracle(saved))


def _notion_to_play_for(game: Game, notion: str | None) -> str:
    problem, adversarial = game.problem, game.adversarial
    if notion == "reward":
        notion = "hindsight" if adversarial else "pseudo"
        if notion not in regret.available_notions(problem, adversarial):
            raise ValueError(
                "oracle plays the sequence with the highest reward, which costs too much to find "
                "here; oracle:notion=best_found plays the best that a search finds"
            )
    return regret.exact_notion(problem, adversarial, notion)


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
