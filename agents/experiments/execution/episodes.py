"""Playing episodes of one environment, in the compiled loop or through `reset` and `step`."""

import math
from typing import NamedTuple

from agents._runtime.agent import AfterStep
from agents.experiments.setup.environments import Environments, game_of, is_unwrapped
from agents.experiments.setup.line_up import LineUpEntry
from fidelity_gym._core import Episode, Ints, Player, blank_record, unwrapped_env
from fidelity_gym.envs import FidelityEnv


class Played(NamedTuple):
    """What one episode gave, beside what it left in the `Record`."""

    reward: float  # the total that the agent received, or NaN if the episode was stopped
    episode: Episode  # the base rewards that it met, which a wrapper's `reset` may have chosen
    changes_rewards: bool = False


class EpisodeRunner:
    """Plays any agent of a line-up in the environment of `seed`. Each thread needs its own.

    Episodes end at the last of `rounds`, or soon after another thread sets `is_stopped[0]`.

    Attributes:
        game: the environment's problem and base rewards.
        drawn: the keywords that `instances` drew for it.
        record: the arms of the last episode, and its totals at each of `rounds`.
    """

    def __init__(
        self, environments: Environments, seed: int, rounds: Ints, is_stopped: Ints
    ) -> None:
        self._environments = environments
        self._env, self.drawn = environments.for_seed(seed)
        self._is_wrapped = not is_unwrapped(self._env)
        self.game = game_of(self._env)
        self.record = blank_record(self.game.problem, rounds)._replace(is_stopped=is_stopped)
        self._players: dict[str, Player] = {}

    def play(self, entry: LineUpEntry, episode: Episode, seed: int) -> Played:
        """One run. `episode` is `game.first_episode(seed)`, which all agents can share."""
        if self._is_wrapped:
            return self.play_by_steps(entry, episode, seed)
        if entry.name not in self._players:
            self._players[entry.name] = entry.recipe_for(self._env).player(self._env, self.record)
        return Played(self._players[entry.name](episode, seed), episode)

    def play_by_steps(
        self, entry: LineUpEntry, episode: Episode, seed: int, after_step: AfterStep | None = None
    ) -> Played:
        """One run through `reset` and `step`, and so through any wrappers."""
        # A wrapper may remember earlier episodes, on which a run must not depend.
        env = self._environments.make(self.drawn) if self._is_wrapped else self._env
        player = entry.recipe_for(self._env).gym_player(env, self.record, after_step)
        reward = player(episode, seed)
        ledger = unwrapped_env(env, FidelityEnv).ledger
        is_unchanged = math.isclose(reward, sum(ledger.reward_sums), rel_tol=1e-6, abs_tol=1e-6)
        return Played(reward, ledger.episode or episode, changes_rewards=not is_unchanged)
