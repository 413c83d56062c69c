"""One environment with its players and its comparators, for use in one thread."""

from collections.abc import Callable, Sequence
from typing import Any

import gymnasium
import numpy as np

from agents._runtime.agent import Recipe
from agents.experiments.execution.threads import interruptible
from agents.experiments.setup.environments import Environments, game_of, is_unwrapped
from fidelity_gym._core import Episode, Floats, Ints, Player, blank_record, inner
from fidelity_gym.envs import FidelityEnv
from fidelity_gym.regret import comparator_curve


class EpisodeRunner:
    """`is_stopped` goes into `record`. `fixed_best` keeps any totals that all episodes share.

    Attributes:
        players: one for each of `recipes`. They fill `record`.
        dealt: the episode last played, if wrappers made it another than the one asked for.
    """

    def __init__(
        self,
        environments: Environments,
        drawn: dict[str, Any],
        env: gymnasium.Env,
        recipes: Sequence[Callable[[], Recipe]],
        notions: tuple[str, ...],
        rounds: Ints,
        is_stopped: Ints,
        fixed_best: list[Floats],
    ) -> None:
        self.drawn, self.game = drawn, game_of(env)
        self.record = blank_record(self.game.problem, rounds)._replace(is_stopped=is_stopped)
        self.dealt: Episode | None = None
        self._environments, self._notions, self._fixed_best = environments, notions, fixed_best
        self.players = [self._player(recipe, env) for recipe in recipes]

    def best(self, episode: Episode) -> Floats:
        """The first notion's total at each checkpoint, and then each other notion's at the end."""
        if self._fixed_best:
            return self._fixed_best[0]
        totals = interruptible(self._totals, episode)
        if self.game.fixed:
            self._fixed_best.append(totals)
        return totals

    def _totals(self, episode: Episode) -> Floats:
        problem, base, rounds = self.game.problem, self.game.base(episode), self.record.rounds
        curve = comparator_curve(problem, base, rounds, self._notions[0])
        others = [comparator_curve(problem, base, rounds[-1:], n) for n in self._notions[1:]]
        return np.concatenate([curve, *others]) if others else curve

    def _player(self, make_recipe: Callable[[], Recipe], env: gymnasium.Env) -> Player:
        try:
            recipe = make_recipe()
        except Exception as error:  # it doesn't fit this instance, which is its failure alone
            return lambda episode, seed, error=error: _raise(error)  # type: ignore[misc]
        if is_unwrapped(env):
            return recipe.player(env, self.record)

        def through_wrappers(episode: Episode, seed: int) -> float:
            # A wrapper may remember earlier episodes, on which a run must not depend.
            fresh = self._environments.make(self.drawn)
            total = recipe.gym_player(fresh, self.record)(episode, seed)
            dealt = inner(fresh, FidelityEnv).ledger.episode
            self.dealt = None if dealt is None or dealt.noise_key == episode.noise_key else dealt
            return total

        return through_wrappers


def _raise(error: Exception) -> float:
    raise error
