"""The single environment."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from fidelity_gym._checks import Floats, Ints
from fidelity_gym._compile import kernel
from fidelity_gym._game import Episode, fill_base_rewards
from fidelity_gym._problem import Problem
from fidelity_gym._random import ENVIRONMENT, seed_key
from fidelity_gym._rule import record_play
from fidelity_gym.envs import interface, rendering
from fidelity_gym.envs.interface import Observation
from fidelity_gym.envs.keywords import make_game


class FidelityEnv(gymnasium.Env[Observation, Any]):
    """A K-armed bandit whose arms pay a known bonus for loyalty.

    A play of arm j pays a base reward in [0, 1] plus f_j(n) in [0, 1]. The count n includes this
    play: it runs over all plays of j (loyalty points) or over the current streak (subscription).

    Action: an arm, 0 … K − 1.
    Observation: `counts` and `streaks`, int64 arrays of length K, as they stand after the step.
    Episode: exactly T rounds, of which the last returns `terminated=True`.
    Step info: `base_reward`, `fidelity_reward`, and `base_rewards` (all K arms this round).
    Reset info: `means`, if the rewards are stochastic.

    `base_rewards` and `means` are for accounting: a learner must not read them. All that it may
    know is in `problem`.

    Keywords, whose defaults come from the id `preset`:
        horizon: T. Default 1,000, or the length of a given table.
        n_arms: K ≥ 2. Default 3, or what any other keyword implies.
        means: K numbers, or "random" to draw them from [0.1, 0.9] at each reset.
        noise: "bernoulli" (default), "beta", "gaussian", or one of these with its parameter.
        base_rewards: a T×K table, an adversary, or a function of (horizon, n_arms, rng).
        fidelity: one function, or a list of K. Each is a shape, a callable of n, or T numbers.
        render_mode: "ansi" or "rgb_array".
    """

    metadata = interface.METADATA

    def __init__(self, preset: str, render_mode: str | None = None, **keywords: Any) -> None:
        self.render_mode = interface.checked_render_mode(render_mode)
        self._game = make_game(preset, **keywords)
        self._n_arms, self._horizon = self.problem.n_arms, self.problem.horizon
        self._subscription = self.problem.subscription
        self.action_space = gymnasium.spaces.Discrete(self._n_arms)
        self.observation_space = interface.observation_space(self.problem)
        self._episode: Episode | None = None
        self._counts = np.zeros(self._n_arms, np.int64)
        self._streaks = np.zeros(self._n_arms, np.int64)
        self._stream = self._resets = self._round = self._arm = 0

    @property
    def problem(self) -> Problem:
        """All that a player may know."""
        return self._game.problem

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start an episode. Without a seed, it is the next one of the last seed."""
        interface.warn_of_unused(options)
        if seed is not None:
            stream, resets = seed_key(seed, ENVIRONMENT), 0
            super().reset(seed=int(seed))
        elif self._episode is None:
            stream, resets = int(self.np_random.integers(2**63)), 0
        else:
            stream, resets = self._stream, self._resets + 1
        self._episode = self._game.episode(stream, resets)
        self._stream, self._resets = stream, resets
        self._counts[:] = self._streaks[:] = self._round = 0
        info = {} if self._game.adversarial else {"means": self._episode.levels[0].copy()}
        return {"counts": self._counts.copy(), "streaks": self._streaks.copy()}, info

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Play one round. A refused call changes nothing."""
        if self._episode is None or self._round == self._horizon:
            raise ResetNeeded("no episode is under way; call reset() before step()")
        arm = interface.checked_arm(action, self._n_arms)
        counts, streaks, base_rewards = self._counts, self._streaks, np.empty(self._n_arms)
        base, bonus = _play_round(
            *self._episode,
            self._subscription,
            self._game.problem.fidelity,
            counts,
            streaks,
            base_rewards,
            self._round,
            self._arm,
            arm,
        )
        self._round += 1
        self._arm = arm
        observation = {"counts": counts.copy(), "streaks": streaks.copy()}
        info = {"base_reward": base, "fidelity_reward": bonus, "base_rewards": base_rewards}
        return observation, base + bonus, self._round == self._horizon, False, info

    def render(self) -> Any:
        """Each arm's plays, streak and next bonus, as text or as an RGB image."""
        return rendering.render(self.render_mode, self._game, self._counts, self._streaks)


@kernel
def _play_round(
    levels: Floats,
    noise_code: int,
    noise_parameter: float,
    noise_key: int,
    subscription: bool,
    fidelity: Floats,
    counts: Ints,
    streaks: Ints,
    base_rewards: Floats,
    t: int,
    previous: int,
    arm: int,
) -> tuple[float, float]:
    """Fill in every arm's base reward, and return the played arm's with its bonus.

    The episode comes field by field, which halves the cost of a call from Python.
    """
    fill_base_rewards(Episode(levels, noise_code, noise_parameter, noise_key), t, base_rewards)
    return base_rewards[arm], record_play(subscription, fidelity, counts, streaks, previous, arm)
