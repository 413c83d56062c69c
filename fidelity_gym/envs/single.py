"""The single environment."""

import functools
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from fidelity_gym._core.checks import Floats, Ints, checked_arm
from fidelity_gym._core.episode import Episode, base_rewards
from fidelity_gym._core.game import Game, Ledger
from fidelity_gym._core.history import History, bonus_of, play_round, restored
from fidelity_gym._core.random import ENVIRONMENT, np_random_for, seed_key
from fidelity_gym._core.released import upgrade_env
from fidelity_gym._jit import specialised, state_fields
from fidelity_gym.envs import interface, rendering
from fidelity_gym.envs.instances import Instances, first_game
from fidelity_gym.envs.interface import Observation
from fidelity_gym.envs.spec import WithJsonSpec
from fidelity_gym.models._start import start_of
from fidelity_gym.models.loyalty import Counts
from fidelity_gym.models.subscription import Streaks
from fidelity_gym.problem import Problem

_BLOCK = 4096
"""How many base rewards to draw at once."""


@dataclass(slots=True)
class _Shortcuts:
    """What `step` needs, in the forms that plain Python reads fastest."""

    bonus: Callable[[int], float]
    advances: tuple[Callable[[int], None], ...]
    counts: Callable[[], Ints]
    streaks: Callable[[], Ints]
    shown: Callable[[Any], Observation] | None
    first: History


class FidelityEnv(WithJsonSpec, gymnasium.Env[Observation, Any]):
    """A K-armed bandit whose arms pay a known bonus for loyalty.

    A play of arm j pays a base reward plus a bonus f_j(n). The model says what n is: the plays of
    j so far, this one included (loyalty points), in the current streak (subscription) or in the
    last m rounds (window); or the rounds since j was last played, up to m (delay). A model may
    instead give the bonus by a formula (satiation).

    Action: an arm, 0 … K − 1.
    Observation: `counts` and `streaks`, int64 arrays of length K, as they stand after the step.
        A window adds `recent`: the last m − 1 arms, oldest first, with −1 for rounds not played.
        The delay model adds `delays`: the n of each arm's next play. Other models add the arrays
        of their state.
    Episode: exactly T rounds, of which the last returns `terminated=True`.
    Step info: `base_reward`, `fidelity_reward`, and `base_rewards` (all K arms this round).
    Reset info: `means`, if the rewards are stochastic.

    `base_rewards`, `means` and the attribute `ledger` are for accounting: a learner must not read
    them. All that it may know is in `problem`.

    Keywords, whose defaults come from the id `preset`:
        horizon: T. Default 1,000, or the length of a given table.
        n_arms: K ≥ 2. Default 3, or what any other keyword implies.
        means: K numbers; or, to draw them at each reset, `Uniform(low, high)` or "random".
        noise: "bernoulli" (default), "beta", "gaussian", one with parameters, or a list of K.
            "bernoulli:total=true" makes the whole reward 0 or 1. See also `rewards.Resampled`.
        reward_range: (low, high), in which bounded base rewards lie. Default (0, 1).
        base_rewards: a T×K table, an adversary, or a function of (horizon, n_arms, rng).
        fidelity: one function, or a list of K. Each is a shape, a callable of n, or T numbers.
        window: m, for the window and delay ids. Default 5. A function then has m values, not T.
        instances: "random", or a function `draw(rng)` that returns keywords. Each reset then draws
            a problem, and seed s gives the one that `compare` plays on seed s.
        render_mode: "ansi" or "rgb_array".
        Any other is a parameter of the model, such as `retention` under satiation.

    Examples:
        >>> env = gymnasium.make("Subscription-v0", means=[1, 0], fidelity=[0, 0.25, 0.5])
        >>> observation, info = env.reset(seed=0)
        >>> [env.step(arm)[1] for arm in (0, 0, 1)]
        [1.0, 1.25, 0.0]
    """

    metadata = interface.METADATA

    instances: Instances | None = None
    _seed = 0
    _used_generator: Any = None  # the last that was assigned to `np_random` and gave a seed
    _problem_given: Problem | None = None  # the last drawn one that was read before its first step

    def __init__(
        self, preset: str, render_mode: str | None = None, instances: Any = None, **keywords: Any
    ) -> None:
        self.render_mode = interface.checked_render_mode(render_mode)
        game, self.instances = first_game(preset, instances, keywords)
        self._set_up(game)
        self.action_space = gymnasium.spaces.Discrete(self._n_arms)
        self.observation_space = interface.observation_space(game.problem)
        self._stream = self._resets = 0

    def _set_up(self, game: Game) -> None:
        self.ledger = Ledger(game)
        self._n_arms, self._horizon = game.problem.n_arms, game.problem.horizon
        self._block, self._block_start = np.empty(0), 0
        self._make_histories()

    def _make_histories(self) -> None:
        self._history = self.ledger.game.problem.history()
        # The observation needs the counts and the streaks. If the model's own history is one of
        # those, it takes that one's place, so that it is advanced only once.
        zeros = np.zeros(self._n_arms, np.int64)
        shown = Counts(zeros, zeros[:0]), Streaks(zeros.copy(), np.zeros(1, np.int64))
        by_class = {type(each): each for each in (*shown, self._history)}
        self._histories = tuple(by_class.values())
        self._take_shortcuts()

    def _take_shortcuts(self) -> None:
        """Python reads and writes a memoryview several times as fast as an array."""
        problem, history = self.ledger.game.problem, self._history
        rules, table = problem.rules, problem.bonus_table
        counts, streaks, *_ = self._histories
        views = {type(each): _as_views(each) for each in (counts, streaks)}
        if start_of(rules):
            # Compiled, so that real numbers round as in the vector environment. It advances too.
            play = specialised(play_round, table, history, 0)
            bonus = functools.partial(play, table, history)
        else:
            # A user's `advance` may need real arrays, for NumPy's arithmetic.
            views[type(history)] = own = _as_views(history) if rules.is_built_in else history
            look_up = bonus_of.select(table, history, 0).py_func
            bonus = functools.partial(look_up, table.data, own)
        self._shortcuts = _Shortcuts(
            bonus,
            tuple(view.advance for view in views.values()),
            counts.plays.copy,
            streaks.plays.copy,
            rules.shown if rules.shown(history) else None,
            problem.history(),
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_shortcuts": None}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)
        upgrade_env(self)
        self._history = restored(self.ledger.game.problem.history(), self._history)
        self._take_shortcuts()

    @property
    def problem(self) -> Problem:
        """All that a player may know.

        With `instances` it is that of the current episode. Before the first reset, it gives only
        what all instances have in common.
        """
        ledger = self.ledger
        if self.instances and ledger.episode is None:
            return self.instances.problem
        if self.instances and not ledger.arms:
            self._problem_given = ledger.game.problem
        return ledger.game.problem

    def next_bonus(self) -> Floats:
        """What each arm's next play would pay."""
        return self.ledger.game.problem.next_bonus(**self.observation())

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start an episode. Without a seed, it is the next one of the last seed."""
        interface.warn_of_unused(options)
        if seed is None and self._np_random_seed == -1:  # Gymnasium's mark of an assigned generator
            if self._np_random is not self._used_generator:
                self._seed = self._stream = int(self.np_random.integers(2**63))
                self._resets, self._used_generator = -1, self._np_random
        elif seed is not None or self.ledger.episode is None:
            seed = self.np_random_seed if seed is None else seed
            self._stream, self._resets = seed_key(seed, ENVIRONMENT), -1
            self._seed = self._np_random_seed = int(seed)
            self._np_random = np_random_for(seed)
        self._resets += 1
        game = self.instances.game(self._seed, self._resets) if self.instances else self.ledger.game
        self.ledger.open(episode := game.episode(self._stream, self._resets))
        # A global that a compiled rule reads may have changed.
        if game is not self.ledger.game or start_of(game.problem.rules):
            self.ledger.game = game
            self._make_histories()
        self._block, self._block_start = np.empty(0), 0
        for plays, memory in self._histories[:2]:
            plays[:] = memory[:] = 0
        for name in state_fields(self._history):
            getattr(self._history, name)[...] = getattr(self._shortcuts.first, name)
        return self.observation(), {} if game.adversarial else {"means": episode.levels[0].copy()}

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Play one round. A refused call changes nothing."""
        ledger = self.ledger
        t = len(ledger.arms)
        if ledger.episode is None or t == self._horizon:
            raise ResetNeeded("no episode is under way; call reset() before step()")
        arm = checked_arm(action, self._n_arms)
        fast = self._shortcuts
        if t - self._block_start >= len(self._block):
            self._warn_if_problem_is_stale()
            self._block, self._block_start = self._draw_block(ledger.episode, t), t
        row = self._block[t - self._block_start]
        base, bonus = row.item(arm), fast.bonus(arm)
        for advance in fast.advances:
            advance(arm)
        ledger.arms.append(arm)
        ledger.base_sums[arm] += base
        ledger.reward_sums[arm] += base + bonus
        info = {"base_reward": base, "fidelity_reward": bonus, "base_rewards": row}
        return self.observation(), base + bonus, t + 1 == self._horizon, False, info

    def render(self) -> Any:
        """Each arm's plays, streak and next bonus, as text or as an RGB image."""
        return rendering.render(self.render_mode, self.ledger.game, self.observation())

    def _warn_if_problem_is_stale(self) -> None:
        if self._problem_given not in (None, self.ledger.game.problem):
            self._problem_given = None
            warnings.warn(
                "`problem` was read for an earlier episode, and a reset has since drawn another; "
                "with instances, make the agent after each reset",
                stacklevel=3,
            )

    def _draw_block(self, episode: Episode, t: int) -> Floats:
        """All arms' base rewards from round t on, as far as they can be drawn in advance."""
        if self.ledger.game.has_noise_on_total:
            return base_rewards(episode, t, t + 1, self.next_bonus())
        return base_rewards(episode, t, min(t + 1 + _BLOCK // self._n_arms, self._horizon))

    def observation(self) -> Observation:
        """The observation as it stands, before any wrapper."""
        fast = self._shortcuts
        observation = {"counts": fast.counts(), "streaks": fast.streaks()}
        if fast.shown:
            observation |= fast.shown(self._history)
        return observation


def _as_views(history: Any) -> Any:
    return history._make(array.data for array in history)
