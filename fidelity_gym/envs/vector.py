"""The native vector environment."""

from numbers import Integral
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from fidelity_gym._checks import MAX_CELLS, Floats, Ints, brief, one_of, whole
from fidelity_gym._compile import kernel, unsigned
from fidelity_gym._game import Episode, fill_base_rewards
from fidelity_gym._problem import Problem
from fidelity_gym._random import ENVIRONMENT, seed_key
from fidelity_gym._rule import record_play
from fidelity_gym.envs import interface, rendering
from fidelity_gym.envs.interface import Observation
from fidelity_gym.envs.keywords import make_game
from fidelity_gym.rewards.noise import BERNOULLI, NO_NOISE

Mask = NDArray[np.bool_]

_count = np.count_nonzero  # several times as fast as `any` and `all`


class FidelityVectorEnv(VectorEnv):
    """`num_envs` copies of `FidelityEnv`, stepped in one compiled call.

    It takes the same keywords, and under the same seeds it returns exactly what Gymnasium's
    `SyncVectorEnv` does, in each `autoreset_mode` and with `options={"reset_mask": ...}`.
    """

    def __init__(
        self,
        preset: str,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **keywords: Any,
    ) -> None:
        self.num_envs = copies = whole("num_envs", num_envs, 1)
        if not isinstance(autoreset_mode, AutoresetMode):
            one_of("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = interface.METADATA | {"autoreset_mode": self.autoreset_mode}
        self.render_mode = interface.checked_render_mode(render_mode)
        self._game = game = make_game(preset, **keywords)
        n_arms, horizon = self.problem.n_arms, self.problem.horizon
        rows = horizon if game.adversarial and not game.fixed else 1
        if copies * rows * n_arms > MAX_CELLS:
            raise ValueError(
                f"num_envs={copies} copies with {rows} × {n_arms} base rewards each are past the "
                f"limit of {MAX_CELLS:,} numbers; use fewer copies"
            )
        self.single_action_space = spaces.Discrete(n_arms)
        self.single_observation_space = interface.observation_space(self.problem)
        self.action_space = batch_space(self.single_action_space, copies)
        self.observation_space = batch_space(self.single_observation_space, copies)

        self._counts, self._streaks = np.zeros((2, copies, n_arms), np.int64)
        self._rounds, self._arms, self._resets, self._noise_keys = np.zeros((4, copies), np.int64)
        self._streams = np.random.default_rng().integers(2**63, size=copies)
        self._started = np.zeros(copies, bool)
        self._levels = (
            game.levels(self._streams, self._resets)
            if game.fixed
            else np.zeros((copies, rows, n_arms))
        )

    @property
    def problem(self) -> Problem:
        """All that a player may know. The copies share it."""
        return self._game.problem

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start new episodes. `seed` is a list, or an int that stands for seed, seed + 1, …."""
        interface.warn_of_unused(options, known=("reset_mask",))
        mask = (options or {}).get("reset_mask", np.ones(self.num_envs, bool))
        if not (isinstance(mask, np.ndarray) and mask.dtype == bool and mask.any()):
            raise ValueError(f"reset_mask must be a bool array with a True; got {brief(mask)}")
        if mask.shape != (self.num_envs,):
            raise ValueError(f"reset_mask must have shape ({self.num_envs},); got {mask.shape}")
        if seed is not None:
            self._seed(seed, mask)
        info = self._restart(mask)
        return self._observation(), info

    def step(self, actions: Any) -> tuple[Observation, Floats, Mask, Mask, dict[str, Any]]:
        """Play one round in every copy. A refused call changes no copy."""
        problem, copies, mode = self.problem, self.num_envs, self.autoreset_mode
        playing = self._rounds < problem.horizon
        all_playing = _count(playing) == copies
        if _count(self._started) < copies or not (all_playing or mode is AutoresetMode.NEXT_STEP):
            raise ResetNeeded("a copy has no episode under way; call reset() before step()")
        arms = interface.checked_arms(actions, problem.n_arms, (copies,))

        base, bonus = np.zeros(copies), np.zeros(copies)
        base_rewards = np.zeros((copies, problem.n_arms))
        _play_copies(
            self._levels,
            *self._game.noise_arguments,
            self._noise_keys,
            problem.subscription,
            problem.fidelity,
            self._counts,
            self._streaks,
            self._rounds,
            self._arms,
            arms,
            base_rewards,
            base,
            bonus,
        )
        info = _masked(playing, base_reward=base, fidelity_reward=bonus, base_rewards=base_rewards)
        rewards = base + bonus
        if not all_playing:
            info |= self._restart(~playing)
        ended = self._rounds == problem.horizon
        if mode is AutoresetMode.SAME_STEP and _count(ended):
            info = self._move_to_final(info, ended) | self._restart(ended)
        return self._observation(), rewards, ended, np.zeros(copies, bool), info

    def render(self) -> tuple[Any, ...]:
        """One frame for each copy."""
        states = zip(self._counts, self._streaks, strict=True)
        return tuple(rendering.render(self.render_mode, self._game, *state) for state in states)

    def _observation(self) -> Observation:
        return {"counts": self._counts.copy(), "streaks": self._streaks.copy()}

    def _seed(self, seed: Any, mask: Mask) -> None:
        seeds = range(int(seed), int(seed) + self.num_envs) if isinstance(seed, Integral) else seed
        if np.shape(seeds) != (self.num_envs,):
            raise ValueError(
                f"seed must be an int or a list of num_envs={self.num_envs}; got {brief(seed)}"
            )
        seeded = [copy for copy in np.flatnonzero(mask) if seeds[copy] is not None]
        self._streams[seeded] = [seed_key(seeds[copy], ENVIRONMENT) for copy in seeded]
        self._resets[seeded] = -1

    def _restart(self, mask: Mask) -> dict[str, Any]:
        game, names = self._game, (self._streams[mask], self._resets[mask] + 1)
        if not game.fixed and mask.all():
            self._levels = game.levels(*names)
        elif not game.fixed:
            self._levels[mask] = game.levels(*names)
        self._noise_keys[mask] = game.noise_keys(*names)
        self._resets += mask
        self._started |= mask
        self._counts[mask] = self._streaks[mask] = self._rounds[mask] = 0
        return {} if game.adversarial else _masked(mask, means=_only(mask, self._levels[:, 0]))

    def _move_to_final(self, info: dict[str, Any], ended: Mask) -> dict[str, Any]:
        """Gymnasium's layout for copies that restart within the step that ends them."""
        # It asks for one dict a copy here, so this much can't be done on whole arrays.
        last = self._observation()
        final_obs = np.full(self.num_envs, None, dtype=object)
        for copy in np.flatnonzero(ended):
            final_obs[copy] = {key: values[copy] for key, values in last.items()}
        values = {key: value for key, value in info.items() if not key.startswith("_")}
        final, ongoing = (
            _masked(mask, **{key: _only(mask, value) for key, value in values.items()})
            for mask in (ended, ~ended)
        )
        return ongoing | _masked(ended, final_obs=final_obs, final_info=final)


def _masked(mask: Mask, **values: Any) -> dict[str, Any]:
    """Info entries that hold for the copies in `mask`, each with a `_key` that says so."""
    info = {}
    if _count(mask):
        for key, value in values.items():
            info[key], info["_" + key] = value, mask.copy()
    return info


def _only(mask: Mask, values: Floats) -> Floats:
    return np.where(mask if values.ndim == 1 else mask[:, None], values, 0.0)


@kernel
def _play_copies(
    levels: Floats,
    noise_code: int,
    noise_parameter: float,
    noise_keys: Ints,
    subscription: bool,
    fidelity: Floats,
    counts: Ints,
    streaks: Ints,
    rounds: Ints,
    previous: Ints,
    arms: Ints,
    base_rewards: Floats,
    base: Floats,
    bonus: Floats,
) -> None:
    horizon = fidelity.shape[1]
    # With a constant code, each of the common cases compiles to a short loop of its own.
    if noise_code == BERNOULLI:
        _draw(levels, BERNOULLI, 0.0, noise_keys, rounds, horizon, base_rewards)
    elif noise_code == NO_NOISE:
        _draw(levels, NO_NOISE, 0.0, noise_keys, rounds, horizon, base_rewards)
    else:
        _draw(levels, noise_code, noise_parameter, noise_keys, rounds, horizon, base_rewards)
    for i in range(len(arms)):
        if rounds[i] < horizon:
            arm = unsigned(arms[i])
            base[i] = base_rewards[i, arm]
            bonus[i] = record_play(subscription, fidelity, counts[i], streaks[i], previous[i], arm)
            rounds[i] += 1
            previous[i] = arm


@kernel
def _draw(
    levels: Floats,
    noise_code: int,
    noise_parameter: float,
    noise_keys: Ints,
    rounds: Ints,
    horizon: int,
    base_rewards: Floats,
) -> None:
    for i in range(len(rounds)):
        if rounds[i] < horizon:
            own = levels[unsigned(i * (len(levels) > 1))]
            episode = Episode(own, noise_code, noise_parameter, noise_keys[i])
            fill_base_rewards(episode, rounds[i], base_rewards[i])
