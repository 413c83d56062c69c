"""The compiled path: write an algorithm once, and run it a round or an episode at a time.

An algorithm is a NamedTuple of state and three functions. docs/agents.md has an example.

    start(problem, *, parameters) -> state     plain Python
    choose(state, t, key) -> arm               a `kernel`; t counts rounds from 0
    learn(state, t, arm, base, reward, key)    a `kernel`; `reward` is base plus bonus

Whatever changes must live in writeable arrays, which are copied for each episode. Random numbers
come from `uniform(key, t, i)`.
"""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np
from numba.core.errors import NumbaError

from agents._agent import Agent, Recipe
from fidelity_gym import Problem
from fidelity_gym._checks import Floats, one_of
from fidelity_gym._compile import kernel, specialised
from fidelity_gym._game import Episode
from fidelity_gym._loop import Player, Record, Run, episode_loop
from fidelity_gym._problem import FAMILIES, MODELS
from fidelity_gym._random import AGENT, seed_key, uniform
from fidelity_gym.envs import FidelityEnv
from fidelity_gym.envs.interface import checked_arm, inner

__all__ = ["Algorithm", "argmax", "kernel", "sample", "uniform"]


@kernel
def argmax(values: Floats, t: int, key: int) -> int:
    """The index of the largest value. Ties break uniformly, by `uniform(key, t, 0)`."""
    best, ties = 0, 1
    for i in range(1, len(values)):
        if values[i] > values[best]:
            best, ties = i, 1
        elif values[i] == values[best]:
            ties += 1
        elif not values[i] < values[best]:
            raise ValueError("argmax got a NaN; give an arm that has no estimate yet inf instead")
    if ties > 1:
        top = values[best]
        for _ in range(int(uniform(key, t, 0) * ties)):
            best += 1
            while values[best] != top:
                best += 1
    return best


@kernel
def sample(weights: Floats, position: float) -> int:
    """The index at which the running sum of `weights` passes `position`. Its weight is above 0."""
    last = 0
    for i in range(len(weights)):
        if weights[i] > 0:
            last = i
            position -= weights[i]
            if position < 0:
                break
    return last


@dataclass(frozen=True)
class Algorithm:
    """A compiled algorithm. It is also a factory `(env, seed) -> agent`, which `compare` takes.

    `settings` lists what it can play, such as "decreasing loyalty". The default is everything.
    """

    name: str
    start: Callable[..., Any]
    choose: Callable[..., int]
    learn: Callable[..., None]
    settings: tuple[str, ...] = ("general loyalty", "general subscription")

    def __post_init__(self) -> None:
        for setting in self.settings:
            one_of("setting", setting, (f"{f} {model}" for model in MODELS for f in FAMILIES))
        if {type(self.choose), type(self.learn)} != {type(argmax)}:
            raise ValueError("choose and learn must be compiled; put @kernel above each")

    def __call__(self, env: gymnasium.Env, seed: int, **parameters: Any) -> Agent:
        """A fresh agent. `parameters` go to `start`; bind them with `functools.partial`."""
        return CompiledRecipe(self, inner(env, FidelityEnv).problem, parameters)(env, seed)


def misfit(algorithm: Algorithm, problem: Problem) -> str | None:
    """Why the algorithm can't play the problem, or None if it can."""
    settings = (setting.split() for setting in algorithm.settings)
    if any(model == problem.model and problem.is_all(family) for family, model in settings):
        return None
    own = ", ".join(algorithm.settings)
    return f"{algorithm.name} can't play {problem.family} {problem.model}; it plays {own}"


def check_parameters(name: str, function: Callable[..., Any], given: Iterable[str]) -> None:
    """Refuse any of `given` that `function` doesn't take after its first argument."""
    for parameter in given:
        one_of(f"{name} parameter", parameter, list(inspect.signature(function).parameters)[1:])


class CompiledRecipe(Recipe):
    compiled = True
    _mistake: Exception | None = None

    def __init__(self, algorithm: Algorithm, problem: Problem, parameters: dict[str, Any]) -> None:
        if reason := misfit(algorithm, problem):
            raise ValueError(reason)
        check_parameters(algorithm.name, algorithm.start, parameters)
        self.algorithm, self.problem, self.parameters = algorithm, problem, parameters
        try:
            self._start = algorithm.start(problem, **parameters)
        except ValueError as error:
            raise ValueError(f"{algorithm.name}: {error}") from None

    def __call__(self, env: gymnasium.Env, seed: int) -> Agent:
        return CompiledAgent(self, seed)

    def player(self, env: FidelityEnv, record: Record) -> Player:
        state, play = _fresh(self._start), None
        noise_code, _ = env._game.noise_arguments
        loop = episode_loop(self.algorithm.choose, self.algorithm.learn, noise_code)
        arrays, at_start = _changing(state), _changing(self._start)
        shared = self.problem.subscription, self.problem.fidelity, record

        def play_seed(episode: Episode, seed: int) -> float:
            nonlocal play
            _overwrite(arrays, at_start)
            run = Run(*shared, episode, seed_key(seed, AGENT))
            play = play or self._compile(loop, state, run)
            return play(state, run)

        return play_seed

    def _compile(self, loop: Callable[..., float], state: Any, run: Run) -> Callable[..., float]:
        """Numba takes seconds to find a mistake in a kernel, so it isn't asked for each seed."""
        if self._mistake is None:
            try:
                return specialised(loop, state, run)
            except NumbaError as error:
                self._mistake = error
        raise self._mistake.with_traceback(None)


class CompiledAgent:
    """Calls an algorithm's two kernels a round at a time."""

    knows_more = False

    def __init__(self, recipe: CompiledRecipe, seed: int) -> None:
        algorithm, problem, state = recipe.algorithm, recipe.problem, _fresh(recipe._start)
        self.name, self._recipe = algorithm.name, recipe
        self._state, self._seed, self._key, self._round = state, seed, seed_key(seed, AGENT), 0
        self._n_arms, self._horizon = problem.n_arms, problem.horizon
        self._choose = specialised(algorithm.choose, state, 0, 0)
        self._learn = specialised(algorithm.learn, state, 0, 0, 0.0, 0.0, 0)

    def __repr__(self) -> str:
        return f"<{self.name} agent, round {self._round} of {self._horizon}>"

    def __getstate__(self) -> tuple[Any, ...]:
        # Machine code can't be pickled, and a copied array is no longer read-only.
        origin = self._recipe.algorithm, self._recipe.problem, self._recipe.parameters
        return origin, self._seed, self._round, _changing(self._state)

    def __setstate__(self, saved: tuple[Any, ...]) -> None:
        origin, seed, rounds, arrays = saved
        CompiledAgent.__init__(self, CompiledRecipe(*origin), seed)
        self._round = rounds
        _overwrite(_changing(self._state), arrays)

    def act(self, observation: Any) -> int:
        return self._choose(self._state, self._live_round(), self._key)

    def observe(self, action: int, reward: float, info: dict[str, Any]) -> None:
        arm, base = checked_arm(action, self._n_arms), float(info["base_reward"])
        self._learn(self._state, self._live_round(), arm, base, float(reward), self._key)
        self._round += 1

    def _live_round(self) -> int:
        if self._round == self._horizon:
            raise RuntimeError("an agent lives for one episode; call agents.make for the next")
        return self._round


def _is_changing(part: Any) -> bool:
    return isinstance(part, np.ndarray) and part.flags.writeable


def _changing(state: Any) -> list[np.ndarray]:
    """The writeable arrays of a state, at any depth."""
    if isinstance(state, tuple):
        return [array for part in state for array in _changing(part)]
    return [state] if _is_changing(state) else []


def _overwrite(arrays: list[np.ndarray], sources: list[np.ndarray]) -> None:
    for array, source in zip(arrays, sources, strict=True):
        array[...] = source


def _fresh(state: Any) -> Any:
    """A copy that shares all that can't change."""
    if isinstance(state, tuple):
        return tuple.__new__(type(state), map(_fresh, state))
    return state.copy() if _is_changing(state) else state
