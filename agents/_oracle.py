"""`oracle`: plays the comparator's plan. It is shown the means or the table, so it is no rival.

Its regret is exactly 0 under the notion that it plays for (`notion`, by default the headline
one). The exception is `mean`, whose comparator is a type rather than a sequence: the oracle plays
that type in a random order, which makes its regret 0 in expectation.
"""

from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from agents._agent import Agent
from agents.algorithms.uniform_random import learn
from agents.compiled import Algorithm, CompiledAgent, CompiledRecipe, Run, kernel, play_episode
from fidelity_gym._checks import Ints
from fidelity_gym._game import Episode, Game
from fidelity_gym._random import AGENT, seed_key
from fidelity_gym.envs import FidelityEnv
from fidelity_gym.envs.interface import inner
from fidelity_gym.regret import Allocation
from fidelity_gym.regret._notions import EXACT, checked_exact_notion


class Script(NamedTuple):
    arms: Ints


@kernel
def choose(state: Script, t: int, key: int) -> int:
    return state.arms[t]


@kernel
def play(state: Script, run: Run) -> float:
    return play_episode(choose, learn, state, run)


_FOLLOW = Algorithm("oracle", lambda problem: None, choose, learn, play)


class OracleRecipe(CompiledRecipe):
    note = "knows the rewards"
    knows_more = True

    def __init__(self, game: Game, *, notion: str | None = None) -> None:
        super().__init__(_FOLLOW, game.problem, {})
        self._game = game
        self._comparator = EXACT[checked_exact_notion(game.problem, game.adversarial, notion)]
        self._best: Any = None

    def __call__(self, env: gymnasium.Env, seed: int) -> Agent:
        return _OracleAgent(self, inner(env, FidelityEnv), seed)

    def play(self, episode: Episode, seed: int, arms: Ints) -> float:
        return self._play(self.script(episode, seed), episode, seed, arms)

    def script(self, episode: Episode, seed: int) -> Script:
        best = self._best or self._comparator(self.problem, self._game.base(episode))
        if self._game.fixed:
            self._best = best
        if isinstance(best, Allocation):
            arms = np.repeat(np.arange(self.problem.n_arms), best.counts)
            return Script(np.random.default_rng(seed_key(seed, AGENT)).permutation(arms))
        return Script(best.arms)


class _OracleAgent(CompiledAgent):
    knows_more = True

    def __init__(self, recipe: OracleRecipe, env: FidelityEnv, seed: int) -> None:
        super().__init__(_FOLLOW, recipe.problem, None, seed)
        self._recipe, self._env, self._seed = recipe, env, seed

    def act(self, observation: Any) -> int:
        # Agents are made before the reset that draws the rewards, so the plan waits until now.
        if self._state is None:
            if self._env._episode is None:
                raise ResetNeeded("call env.reset() before the oracle acts")
            self._state = self._recipe.script(self._env._episode, self._seed)
        return super().act(observation)
