"""The compiled path: write an algorithm once, and run it a round or an episode at a time.

An algorithm is a NamedTuple of state and four functions. docs/agents.md has an example.

    start(problem, *, parameters) -> state     plain Python
    choose(state, t, key) -> arm               a `kernel`; t counts rounds from 0
    learn(state, t, arm, base, reward, key)    a `kernel`; `reward` is base plus bonus
    play(state, run)                           a `kernel` that calls `play_episode`

Whatever changes must live in writeable arrays, which are copied for each episode. Random numbers
come from `uniform(key, t, i)`.
"""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from agents._agent import Agent, Recipe
from fidelity_gym import Problem
from fidelity_gym._checks import Floats, Ints, one_of
from fidelity_gym._compile import kernel, template
from fidelity_gym._game import Episode, base_reward
from fidelity_gym._random import AGENT, seed_key, uniform
from fidelity_gym._rule import record_play
from fidelity_gym.envs import FidelityEnv
from fidelity_gym.envs.interface import checked_arm, inner

__all__ = ["Algorithm", "argmax", "kernel", "play_episode", "sample", "uniform"]


class Run(NamedTuple):
    """One episode, as `play_episode` needs it. The arms played go into `arms`."""

    episode: Episode
    subscription: bool
    fidelity: Floats
    tallies: Ints
    arms: Ints
    key: int


@template
def play_episode(choose: Callable, learn: Callable, state: Any, run: Run) -> float:
    """Play all T rounds, and return the total reward."""
    counts, streaks = run.tallies[0], run.tallies[1]
    total, previous = 0.0, 0
    for t in range(len(run.arms)):
        arm = choose(state, t, run.key)
        if not 0 <= arm < len(counts):
            raise ValueError("choose returned a number that is not an arm")
        base = base_reward(run.episode, t, arm)
        reward = base + record_play(run.subscription, run.fidelity, counts, streaks, previous, arm)
        learn(state, t, arm, base, reward, run.key)
        total += reward
        run.arms[t] = previous = arm
    return total


@kernel
def argmax(values: Floats, t: int, key: int) -> int:
    """The index of the largest value. Ties break uniformly, by `uniform(key, t, 0)`."""
    best, ties = 0, 1
    for i in range(1, len(values)):
        if values[i] > values[best]:
            best, ties = i, 1
        elif values[i] == values[best]:
            ties += 1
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
    play: Callable[..., float]
    settings: tuple[str, ...] = ("general loyalty", "general subscription")

    def __call__(self, env: gymnasium.Env, seed: int) -> Agent:
        """A fresh agent with the default parameters."""
        return CompiledRecipe(self, inner(env, FidelityEnv).problem, {})(env, seed)


def fits(algorithm: Algorithm, problem: Problem) -> bool:
    settings = (setting.split() for setting in algorithm.settings)
    return any(model == problem.model and problem.is_all(family) for family, model in settings)


def check_parameters(name: str, function: Callable[..., Any], given: Iterable[str]) -> None:
    """Refuse any of `given` that `function` doesn't take after its first argument."""
    for parameter in given:
        one_of(f"{name} parameter", parameter, list(inspect.signature(function).parameters)[1:])


class CompiledRecipe(Recipe):
    def __init__(self, algorithm: Algorithm, problem: Problem, parameters: dict[str, Any]) -> None:
        check_parameters(algorithm.name, algorithm.start, parameters)
        self.algorithm, self.problem = algorithm, problem
        try:
            self.fresh_state = _copier(algorithm.start(problem, **parameters))
        except ValueError as error:
            raise ValueError(f"{algorithm.name}: {error}") from None

    def __call__(self, env: gymnasium.Env, seed: int) -> Agent:
        return CompiledAgent(self.algorithm, self.problem, self.fresh_state(), seed)

    def play(self, episode: Episode, seed: int, arms: Ints) -> float:
        """Play a whole episode without the GIL. Fills `arms`, and returns the total reward."""
        return self._play(self.fresh_state(), episode, seed, arms)

    def _play(self, state: Any, episode: Episode, seed: int, arms: Ints) -> float:
        problem, key = self.problem, seed_key(seed, AGENT)
        tallies = np.zeros((2, problem.n_arms), np.int64)
        run = Run(episode, problem.subscription, problem.fidelity, tallies, arms, key)
        return self.algorithm.play(state, run)


class CompiledAgent:
    """Calls an algorithm's two kernels a round at a time."""

    knows_more = False

    def __init__(self, algorithm: Algorithm, problem: Problem, state: Any, seed: int) -> None:
        self.name, self._choose, self._learn = algorithm.name, algorithm.choose, algorithm.learn
        self._state, self._key, self._round = state, seed_key(seed, AGENT), 0
        self._n_arms, self._horizon = problem.n_arms, problem.horizon

    def __repr__(self) -> str:
        return f"<{self.name} agent, round {self._round} of {self._horizon}>"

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


def _copier(state: Any) -> Callable[[], Any]:
    """A quick way to copy `state`: it looks for the writeable arrays once, not at every seed."""
    if isinstance(state, np.ndarray) and state.flags.writeable:
        return state.copy
    if isinstance(state, tuple):
        parts = [_copier(part) for part in state]
        return lambda: tuple.__new__(type(state), [part() for part in parts])
    return lambda: state
