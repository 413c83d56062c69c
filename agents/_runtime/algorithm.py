"""Running an `Algorithm`: an episode at a time in one compiled loop, or a round at a time."""

import contextlib
import inspect
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from agents._compat import upgraded_agent
from agents._runtime.agent import Agent, Recipe, check_reward, problem_of
from agents._runtime.kernel_errors import KernelError, checked_kernels, index_fault, is_compiled
from fidelity_gym import Problem
from fidelity_gym._core import (
    AGENT,
    Episode,
    LoopInputs,
    Player,
    Record,
    as_python,
    base_rewards,
    checked_arm,
    episode_loop,
    is_ours,
    one_of,
    seed_key,
    specialised,
)
from fidelity_gym.models import MODELS
from fidelity_gym.problem import FAMILIES


@dataclass(frozen=True)
class Algorithm:
    """A compiled algorithm. It is also a factory `(env, seed) -> agent`, which `compare` takes.

    Attributes:
        settings: what it can play, such as "decreasing loyalty". The default is everything.
        unit_rewards: whether it needs base rewards in [0, 1], and so can't play unclipped noise.
        refuses: a function that gives any other reason not to play a problem, or None.
        revision: raise it when a correction changes the results, so that stored runs don't mix.
    """

    name: str
    start: Callable[..., Any]
    choose: Callable[..., int]
    learn: Callable[..., None]
    settings: tuple[str, ...] = tuple(f"general {model}" for model in MODELS)
    unit_rewards: bool = False
    refuses: Callable[[Problem], str | None] | None = None
    revision: int = 1

    def __post_init__(self) -> None:
        for setting in self.settings:
            one_of("setting", setting, (f"{f} {model}" for model in MODELS for f in FAMILIES))
        if not all(map(is_compiled, (self.choose, self.learn))):
            raise ValueError("choose and learn must be compiled; put @kernel above each")

    def __call__(self, env: Any, seed: int, **parameters: Any) -> Agent:
        """A fresh agent for an environment or a `Problem`. `parameters` go to `start`."""
        return CompiledRecipe(self, problem_of(env), parameters)(env, seed)

    def misfit(self, problem: Problem) -> str | None:
        """Why the algorithm can't play the problem, or None if it can."""
        settings = (setting.split() for setting in self.settings)
        if not any(model == problem.model and problem.is_all(family) for family, model in settings):
            return f"{self.name} can't play {problem.setting}; it plays {', '.join(self.settings)}"
        if self.unit_rewards and problem.noise_sd is not None:
            return f"{self.name} needs base rewards in [0, 1], so it can't play unclipped noise"
        reason = self.refuses and self.refuses(problem)
        return f"{self.name} can't play this: {reason}" if reason else None


def check_parameters(name: str, function: Callable[..., Any], given: Iterable[str]) -> None:
    """Refuse any of `given` that `function` doesn't take after its first argument."""
    for parameter in given:
        one_of(f"{name} parameter", parameter, list(inspect.signature(function).parameters)[1:])


class CompiledRecipe(Recipe):
    compiled = True
    _mistake: Exception | None = None

    def __init__(self, algorithm: Algorithm, problem: Problem, parameters: dict[str, Any]) -> None:
        if reason := algorithm.misfit(problem):
            raise ValueError(reason)
        check_parameters(algorithm.name, algorithm.start, parameters)
        self.algorithm, self.problem, self.parameters = algorithm, problem, parameters
        self._loops: dict[int, Callable[..., float]] = {}
        try:
            self._start = algorithm.start(problem, **parameters)
        except ValueError as error:
            raise ValueError(f"{algorithm.name}: {error}") from None

    def __call__(self, env: Any, seed: int) -> Agent:
        return CompiledAgent(self, seed)

    def fresh_state(self) -> Any:
        return _fresh(self._start)

    def kernels(self) -> tuple[Callable[..., int], Callable[..., None]]:
        """`choose` and `learn` as machine code. A mistake takes seconds to find, so it is kept."""
        if self._mistake is None:
            try:
                return checked_kernels(self.algorithm, self._start)
            except KernelError as error:
                self._mistake = error
        raise self._mistake.with_traceback(None)

    def player(self, env: Any, record: Record) -> Player:
        algorithm, fidelity = self.algorithm, self.problem.fidelity
        state = self.fresh_state()
        arrays, at_start = _changing(state), _changing(self._start)

        def play_seed(episode: Episode, seed: int) -> float:
            _overwrite(arrays, at_start)
            run = LoopInputs(fidelity, record, episode, seed_key(seed, AGENT))
            play = self._loops.get(episode.noise_code) or self._compile_loop(state, run)
            try:
                return play(state, run)
            except IndexError as error:
                raise index_fault(algorithm.name, error, lambda: self._redo(play, run)) from None

        return play_seed

    def _compile_loop(self, state: Any, run: LoopInputs) -> Callable[..., float]:
        choose, learn, noise = self.algorithm.choose, self.algorithm.learn, run.episode.noise_code
        if not (is_ours(choose) and is_ours(learn)):
            self.kernels()
        self._loops[noise] = specialised(episode_loop(choose, learn, noise), state, run)
        return self._loops[noise]

    def _redo(self, play: Callable[..., float], run: LoopInputs) -> None:
        """Play a failed episode again, with its last round as plain Python."""
        record = run.record._replace(arms=np.full_like(run.record.arms, -1))
        with contextlib.suppress(IndexError):
            play(self.fresh_state(), run._replace(record=record))
        state, t = self.fresh_state(), int(np.argmin(record.arms))
        play(state, run._replace(record=record._replace(rounds=np.array([t]))))
        arm = as_python(self.algorithm.choose)(state, t, run.key)
        base = base_rewards(run.episode, t, t + 1)[0, arm]
        reward = base + run.fidelity[arm, record.history.plays[arm]]
        as_python(self.algorithm.learn)(state, t, arm, base, reward, run.key)


class CompiledAgent:
    """Calls an algorithm's two kernels a round at a time."""

    knows_more = False

    def __init__(self, recipe: CompiledRecipe, seed: int) -> None:
        self.name, self._recipe, self._problem = recipe.algorithm.name, recipe, recipe.problem
        self._state, self._history = recipe.fresh_state(), recipe.problem.history()
        self._seed, self._key, self._round = seed, seed_key(seed, AGENT), 0
        self._n_arms, self._horizon = recipe.problem.n_arms, recipe.problem.horizon
        self._choose, self._learn = recipe.kernels()

    def __repr__(self) -> str:
        return f"<{self.name} agent, round {self._round} of {self._horizon}>"

    def __getstate__(self) -> tuple[Any, ...]:
        # Machine code can't be pickled, and a copied array is no longer read-only.
        origin = self._recipe.algorithm, self._problem, self._recipe.parameters
        return origin, self._seed, self._round, _changing(self._state), self._history

    def __setstate__(self, saved: tuple[Any, ...]) -> None:
        if len(saved) == 4:
            saved = upgraded_agent(*saved)
        origin, seed, rounds, arrays, history = saved
        CompiledAgent.__init__(self, CompiledRecipe(*origin), seed)
        self._round, self._history = rounds, history
        # An array that a state has gained since then keeps its first value.
        _overwrite(_changing(self._state)[: len(arrays)], arrays)

    def act(self, observation: Any = None) -> int:
        try:
            return self._choose(self._state, self._live_round(), self._key)
        except IndexError as error:
            raise self._index_fault(error, self._recipe.algorithm.choose) from None

    def observe(self, action: int, reward: float, info: dict[str, Any] | None = None) -> None:
        t, arm, reward = self._live_round(), checked_arm(action, self._n_arms), float(reward)
        base = self._base_reward(arm, reward, info or {})
        try:
            self._learn(self._state, t, arm, base, reward, self._key)
        except IndexError as error:
            raise self._index_fault(
                error, self._recipe.algorithm.learn, arm, base, reward
            ) from None
        if self._history is not None:
            self._history.advance(arm)
        self._round += 1

    def _base_reward(self, arm: int, reward: float, info: dict[str, Any]) -> float:
        if "base_reward" in info:
            base = float(info["base_reward"])
            check_reward(reward, info)
        elif self._history is None:
            raise ValueError('an agent pickled by version 0.1 needs info["base_reward"]')
        else:
            base = reward - self._problem.fidelity.item(arm, self._history.plays.item(arm))
            check_reward(reward, {"base_reward": base})
        # The reward alone is checked if the split is inferred, since `blind` may be given any f.
        is_bounded = 0 <= reward <= 2 and (0 <= base <= 1 or "base_reward" not in info)
        if not is_bounded and self._problem.noise_sd is None:
            warnings.warn(
                "this problem has base rewards in [0, 1], and a reward doesn't fit that; scale the "
                "rewards, or give the Problem a noise_sd",
                stacklevel=3,
            )
        return base

    def _live_round(self) -> int:
        if self._round == self._horizon:
            raise RuntimeError("an agent lives for one episode; call agents.make for the next")
        return self._round

    def _index_fault(self, error: IndexError, failed: Any, *outcome: Any) -> Exception:
        arguments = _fresh(self._state), self._round, *outcome, self._key
        return index_fault(self.name, error, lambda: as_python(failed)(*arguments))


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
