"""The native vector environment."""

import functools
import secrets
from numbers import Integral
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from fidelity_gym._core.checks import (
    MAX_CELLS,
    Floats,
    Ints,
    checked_arms,
    one_of,
    short_repr,
    whole,
)
from fidelity_gym._core.episode import BERNOULLI_TOTAL, BY_ARM, Episode, reward_kernel
from fidelity_gym._core.game import Game
from fidelity_gym._core.history import History, bonus_of
from fidelity_gym._core.random import ENVIRONMENT, np_random_for, seed_keys
from fidelity_gym._core.released import upgrade_vector_env
from fidelity_gym._jit import bound_kernel, history_at, kernel, specialised, state_fields, unsigned
from fidelity_gym.envs import interface, rendering
from fidelity_gym.envs.instances import Instances, first_game
from fidelity_gym.envs.interface import Observation
from fidelity_gym.envs.spec import WithJsonSpec
from fidelity_gym.models.loyalty import Counts
from fidelity_gym.models.subscription import Streaks
from fidelity_gym.problem import Problem

Mask = NDArray[np.bool_]

_NOT_PICKLED = "_shown_history", "_machine_code"  # the first holds views

_count = np.count_nonzero  # several times as fast as `any` and `all`


class FidelityVectorEnv(WithJsonSpec, VectorEnv):
    """`num_envs` copies of `FidelityEnv`, stepped in one compiled call.

    It takes the same keywords, and under the same seeds it returns exactly what Gymnasium's
    `SyncVectorEnv` does, in each `autoreset_mode` and with `options={"reset_mask": ...}`.
    `max_episode_steps` truncates as `TimeLimit` does. With `instances`, each copy draws its own
    problem at each reset.

    Attributes:
        games: each copy's problem and base rewards. They are for accounting, not for a learner.
        steps, resets: the calls of `step` and of `reset` so far.

    Examples:
        >>> import gymnasium
        >>> envs = gymnasium.make_vec("Delay-v0", num_envs=2)
        >>> observations, info = envs.reset(seed=0)
        >>> envs.step([0, 2])[0]["delays"].tolist()
        [[1, 2, 2], [2, 2, 1]]
    """

    steps = resets = 0
    instances: Instances | None = None
    _frames: list[list[Any]] | None = None  # each copy's, under a render mode that ends in "_list"

    def __init__(
        self,
        preset: str | Game | Instances,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        instances: Any = None,
        disable_env_checker: bool | None = None,  # as in `make`; there is none for a VectorEnv
        **keywords: Any,
    ) -> None:
        self.num_envs = copies = whole("num_envs", num_envs, 1)
        if not isinstance(autoreset_mode, AutoresetMode):
            one_of("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = interface.METADATA | {"autoreset_mode": self.autoreset_mode}
        if isinstance(render_mode, str) and render_mode.endswith("_list"):
            self._frames = [[] for _ in range(copies)]
        self.render_mode = render_mode
        interface.checked_render_mode(self._frame_mode if self._frames else render_mode)
        game, self.instances = first_game(preset, instances, keywords)
        self._game, is_fixed = game, game.fixed and not self.instances
        n_arms, horizon = self.problem.n_arms, self.problem.horizon
        has_limit = max_episode_steps not in (None, -1)
        self._limit = whole("max_episode_steps", max_episode_steps, 1) if has_limit else horizon + 1
        rows = horizon if game.adversarial and not is_fixed else 1
        own_rows = horizon if self.problem is not game.problem and game.problem.has_table else rows
        if copies * own_rows * n_arms > MAX_CELLS:
            raise ValueError(
                f"num_envs={copies} copies with {own_rows} × {n_arms} rewards each are past the "
                f"limit of {MAX_CELLS:,} numbers; use fewer copies"
            )
        self.single_action_space = spaces.Discrete(n_arms)
        self.single_observation_space = interface.observation_space(game.problem)
        self.action_space = batch_space(self.single_action_space, copies)
        self.observation_space = batch_space(self.single_observation_space, copies)

        self._counts, self._streaks = np.zeros((2, copies, n_arms), np.int64)
        self._first = game.problem.history()
        # Each field of the copies' histories, with the copies along a new first axis.
        self._fields = tuple(np.repeat(np.asarray(part)[None], copies, 0) for part in self._first)
        self._rounds, self._arms, self._resets, self._noise_keys = np.zeros((4, copies), np.int64)
        self._streams, self._seeds = np.zeros(copies, np.int64), np.zeros(copies, object)
        self._seed(secrets.randbits(62), np.ones(copies, bool))
        self._started = np.zeros(copies, bool)
        self._levels = (
            game.levels(self._streams, self._resets)
            if is_fixed
            else np.zeros((copies, rows, n_arms))
        )
        self.games: tuple[Game, ...] = (game,) * copies
        if self.problem is not game.problem:
            self._own_tables = np.zeros((copies, *game.problem.bonus_table.shape))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _NOT_PICKLED}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)
        self._first = self._game.problem.history()
        upgrade_vector_env(self)

    @property
    def problem(self) -> Problem:
        """All that a player may know. If the copies' problems differ, only what they share."""
        return self.instances.problem if self.instances else self._game.problem

    @functools.cached_property
    def problems(self) -> tuple[Problem, ...]:
        """The problem of each copy's current episode."""
        if self.instances and not self._started.all():
            raise ResetNeeded("problems are drawn at each reset; call reset() first")
        return tuple(game.problem for game in self.games)

    def next_bonus(self) -> Floats:
        """What each arm's next play would pay, with a row for each copy."""
        if self.instances and not self._started.all():
            raise ResetNeeded("problems are drawn at each reset; call reset() first")
        bonuses, horizon = np.empty(self._counts.shape), self._game.problem.horizon
        arguments = self._tables, self._first, self._fields, self._rounds, horizon, bonuses
        if self._call(_fill_next_bonuses, *arguments):  # some have ended, and `plays` may be past f
            batch = self._observation()
            for copy in np.flatnonzero(self._rounds == horizon).tolist():
                bonuses[copy] = self.games[copy].problem.next_bonus(**_row(batch, copy))
        return bonuses

    def _call(self, function: Any, *arguments: Any) -> Any:
        """A kernel, without a look at its arguments' types: only the history's can change."""
        key = function, type(self._first)
        if key not in self._machine_code:
            self._machine_code[key] = specialised(function, *arguments)
        return self._machine_code[key](*arguments)

    @functools.cached_property
    def _machine_code(self) -> dict[Any, Any]:
        return {}

    @property
    def _tables(self) -> Floats:
        """The `bonus_table` of each copy, or just one if they share it."""
        shared = self._game.problem
        return shared.bonus_table[None] if self.problem is shared else self._own_tables

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start new episodes. `seed` is a list, or an int that stands for seed, seed + 1, …."""
        interface.warn_of_unused(options, known=("reset_mask",))
        mask = (options or {}).get("reset_mask", np.ones(self.num_envs, bool))
        if not (isinstance(mask, np.ndarray) and mask.dtype == bool and mask.any()):
            raise ValueError(f"reset_mask must be a bool array with a True; got {short_repr(mask)}")
        if mask.shape != (self.num_envs,):
            raise ValueError(f"reset_mask must have shape ({self.num_envs},); got {mask.shape}")
        if seed is not None:
            self._seed(seed, mask)
        self._first = self._game.problem.history()  # a global of a user's `advance` may change
        self.resets += 1
        info = self._restart(mask)
        self._keep_frames(mask)
        return self._observation(), info

    def step(self, actions: Any) -> tuple[Observation, Floats, Mask, Mask, dict[str, Any]]:
        """Play one round in every copy. A refused call changes no copy."""
        problem, copies, mode = self._game.problem, self.num_envs, self.autoreset_mode
        last = min(problem.horizon, self._limit)
        playing = self._rounds < last
        all_playing = _count(playing) == copies
        if _count(self._started) < copies or not (all_playing or mode is AutoresetMode.NEXT_STEP):
            raise ResetNeeded("a copy has no episode under way; call reset() before step()")
        if not all_playing and np.shape(actions) == (copies,):  # a copy that restarts plays no arm
            actions = [each if plays else 0 for each, plays in zip(actions, playing, strict=True)]
        arms = checked_arms(actions, problem.n_arms, (copies,))

        base, bonus = np.zeros(copies), np.zeros(copies)
        base_rewards = np.zeros((copies, problem.n_arms))
        code, noises = self._game.noises
        self._call(
            _stepper(code),
            self._levels,
            noises,
            self._noise_keys,
            self._tables,
            last,
            self._first,
            self._fields,
            self._counts,
            self._streaks,
            self._rounds,
            self._arms,
            arms,
            base_rewards,
            base,
            bonus,
        )
        self.steps += 1
        info = _masked(playing, base_reward=base, fidelity_reward=bonus, base_rewards=base_rewards)
        rewards = base + bonus
        self._rewards, self._bonuses = rewards.copy(), bonus.copy()  # a wrapper may change them
        if not all_playing:
            info |= self._restart(~playing)
        terminated, truncated = self._rounds == problem.horizon, self._rounds == self._limit
        if mode is AutoresetMode.SAME_STEP and _count(ended := terminated | truncated):
            info = self._move_to_final(info, ended) | self._restart(ended)
        if self._frames:
            self._keep_frames(self._started)
        return self._observation(), rewards, terminated, truncated, info

    def render(self) -> tuple[Any, ...]:
        """One frame for each copy; or in a "_list" mode, its frames since the last call."""
        if self._frames:
            frames, self._frames = self._frames, [[] for _ in self._frames]
            return tuple(frames)
        batch = self._observation()
        return tuple(self._frame(batch, copy) for copy in range(self.num_envs))

    @property
    def _frame_mode(self) -> str | None:
        return self.render_mode and self.render_mode.removesuffix("_list")

    def _frame(self, batch: Observation, copy: int) -> Any:
        return rendering.render(self._frame_mode, self.games[copy], _row(batch, copy))

    def _keep_frames(self, mask: Mask) -> None:
        """As Gymnasium's `RenderCollection` does, whose list starts again with each episode."""
        if self._frames:
            batch = self._observation()
            for copy in np.flatnonzero(mask).tolist():
                if self._rounds[copy] == 0:
                    self._frames[copy].clear()
                self._frames[copy].append(self._frame(batch, copy))

    @functools.cached_property
    def _shown_history(self) -> History:
        """`_fields` as one history, whose parameters are read-only as in any other."""
        views, state = [field.view() for field in self._fields], state_fields(self._first)
        for name, view in zip(self._first._fields, views, strict=True):
            view.flags.writeable = name in state
        return self._first._make(views)

    def _observation(self) -> Observation:
        own = self._game.problem.rules.shown(self._shown_history)
        return {"counts": self._counts.copy(), "streaks": self._streaks.copy()} | own

    def _seed(self, seed: Any, mask: Mask) -> None:
        seeds = range(int(seed), int(seed) + self.num_envs) if isinstance(seed, Integral) else seed
        if np.shape(seeds) != (self.num_envs,):
            raise ValueError(
                f"seed must be an int or a list of num_envs={self.num_envs}; got {short_repr(seed)}"
            )
        seeded = [copy for copy in np.flatnonzero(mask).tolist() if seeds[copy] is not None]
        given = [seeds[copy] for copy in seeded]
        self._streams[seeded] = seed_keys(given, ENVIRONMENT)
        self._seeds[seeded], self._resets[seeded] = given, -1
        if seeded:  # for wrappers that draw random numbers
            first_seed = int(seeds[seeded[0]])
            self._np_random, self._np_random_seed = np_random_for(first_seed), first_seed

    def _restart(self, mask: Mask) -> dict[str, Any]:
        game, streams, resets = self._game, self._streams[mask], self._resets[mask] + 1
        if self.instances:
            self._draw_games(self.instances, np.flatnonzero(mask))
        elif not game.fixed and mask.all():
            self._levels = np.ascontiguousarray(game.levels(streams, resets))
        elif not game.fixed:
            self._levels[mask] = game.levels(streams, resets)
        self._noise_keys[mask] = game.noise_keys(streams, resets)
        self._resets += mask
        self._started |= mask
        self._counts[mask] = self._streaks[mask] = self._rounds[mask] = 0
        if self.problem is game.problem or game.problem.rules.is_built_in:
            self._start_histories(mask, self._first)
        else:
            for copy in np.flatnonzero(mask).tolist():
                self._start_histories(copy, self.games[copy].problem._first)
        return {} if game.adversarial else _masked(mask, means=_only(mask, self._levels[:, 0]))

    def _start_histories(self, copies: Mask | int, first: History) -> None:
        for field, part in zip(self._fields, first, strict=True):
            field[copies] = part

    def _draw_games(self, instances: Instances, copies: Ints) -> None:
        games, resets = list(self.games), self._resets + 1
        for i in copies.tolist():
            games[i] = instances.game(self._seeds[i], resets.item(i))
        for i in copies.tolist():
            self._levels[i] = games[i].levels(self._streams[i : i + 1], resets[i : i + 1])[0]
            if games[i].problem is not self.problem:
                self._own_tables[i] = games[i].problem.bonus_table
        self.games = tuple(games)
        vars(self).pop("problems", None)

    def _move_to_final(self, info: dict[str, Any], ended: Mask) -> dict[str, Any]:
        """Gymnasium's layout for copies that restart within the step that ends them."""
        # It asks for one dict a copy here, so this much can't be done on whole arrays.
        last = self._observation()
        final_obs = np.full(self.num_envs, None, dtype=object)
        for copy in np.flatnonzero(ended):
            final_obs[copy] = _row(last, int(copy))
        values = {key: value for key, value in info.items() if not key.startswith("_")}
        final, ongoing = (
            _masked(mask, **{key: _only(mask, value) for key, value in values.items()})
            for mask in (ended, ~ended)
        )
        return ongoing | _masked(ended, final_obs=final_obs, final_info=final)


def step_once(wrapper: Any, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
    """`wrapper.env.step(actions)`, which is refused unless it plays exactly one round."""
    envs = wrapper.unwrapped
    before = envs.steps
    result = wrapper.env.step(actions)
    if envs.steps != before + 1:
        raise ValueError(
            f"a wrapper beneath {type(wrapper).__name__} played {envs.steps - before} rounds in "
            "one step; apply that wrapper after this one"
        )
    return result


def _masked(mask: Mask, **values: Any) -> dict[str, Any]:
    """Info entries that hold for the copies in `mask`, each with a `_key` that says so."""
    info = {}
    if _count(mask):
        for key, value in values.items():
            info[key], info["_" + key] = value, mask.copy()
    return info


def _row(batch: Observation, copy: int) -> Observation:
    return {key: values[copy] for key, values in batch.items()}


def _only(mask: Mask, values: Floats) -> Floats:
    """`values`, with 0 for the copies outside `mask`."""
    return np.where(mask if values.ndim == 1 else mask[:, None], values, 0.0)


@kernel
def _fill_next_bonuses(
    tables: Floats, like: History, fields: Any, rounds: Ints, horizon: int, bonuses: Floats
) -> int:
    """Fill the rows of the copies that have rounds left. Returns how many have none."""
    ended = 0
    for i in range(len(bonuses)):
        table, history = tables[unsigned(i if len(tables) > 1 else 0)], history_at(like, fields, i)
        if rounds[i] == horizon:
            ended += 1
            continue
        for arm in range(bonuses.shape[1]):
            bonuses[i, arm] = bonus_of(table, history, arm)
    return ended


# Each copy of `_play_copies` has its own values of these.
base_reward: Any = None
noise_code: Any = None


@functools.cache
def _stepper(code: int) -> Any:
    return bound_kernel(_play_copies, base_reward=reward_kernel(code), noise_code=code)


def _play_copies(
    levels: Floats,
    noises: Floats,
    noise_keys: Ints,
    tables: Floats,
    last: int,
    like: History,
    fields: Any,
    counts: Ints,
    streaks: Ints,
    rounds: Ints,
    previous: Ints,
    arms: Ints,
    base_rewards: Floats,
    base: Floats,
    bonus: Floats,
) -> None:
    """Play `arms[i]` in each copy i that has played fewer than `last` rounds."""
    for i in range(len(arms)):
        if rounds[i] < last:
            arm, own_levels = arms[i], levels[unsigned(i if len(levels) > 1 else 0)]
            table = tables[unsigned(i if len(tables) > 1 else 0)]
            episode = Episode(own_levels, noise_code, noises, noise_keys[i])
            history = history_at(like, fields, i)
            bonus[i] = bonus_of(table, history, arm)
            for each in range(base_rewards.shape[1]):
                is_on_total = (
                    noise_code in (BY_ARM, BERNOULLI_TOTAL) and noises[each, 0] == BERNOULLI_TOTAL
                )
                next_bonus = bonus_of(table, history, each) if is_on_total else 0.0
                base_rewards[i, each] = base_reward(episode, rounds[i], each, next_bonus)
            base[i] = base_rewards[i, arm]
            history.advance(arm)
            Counts(counts[i], previous[:0]).advance(arm)
            Streaks(streaks[i], previous[i : i + 1]).advance(arm)
            rounds[i] += 1
