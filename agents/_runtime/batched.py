"""Agents that play many seeds at once: their random numbers, and their view of one environment."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv
from gymnasium.vector.utils import batch_space

from fidelity_gym._core import (
    AGENT,
    Floats,
    Ints,
    checked_arms,
    gamma,
    normal,
    seed_keys,
    short_repr,
    subkey,
    uniform,
)
from fidelity_gym._jit import kernel


class BatchedAgent(Protocol):
    """A player for one episode on each of many seeds. Every array has a row for each seed.

    Its factory has `batched = True`, and takes `(envs, rng)`: a vector environment at the start
    of its episodes, and a `BatchGenerator`. Any `trace()` returns a dict of such arrays.

    Examples:
        >>> class Random:
        ...     batched = True
        ...     def __init__(self, envs, rng):
        ...         self.rng, self.n_arms = rng, envs.problem.n_arms
        ...     def act(self, observations):
        ...         return self.rng.integers(self.n_arms)
        ...     def observe(self, arms, rewards, info):
        ...         pass
        >>> from agents.experiments import compare
        >>> len(compare("Loyalty-v0", [Random], seeds=50, env_kwargs={"horizon": 9}).final)
        50
    """

    def act(self, observations: Any, /) -> Ints:
        """Choose an arm for each seed."""

    def observe(self, arms: Ints, rewards: Floats, info: dict[str, Any], /) -> None:
        """Learn from the step that `arms` led to."""


class BatchGenerator:
    """Random numbers for a batched agent, with NumPy's signatures.

    The first axis of each result is the seeds. With no `size` and no array among the parameters,
    there is one number for each seed. A number is a hash of the seed, the round, the call within
    the round and its position in the row. So it doesn't depend on the other seeds, as long as they
    don't decide which calls are made.

    Attributes:
        seeds: that of each row.

    Examples:
        >>> alone, together = BatchGenerator([7]), BatchGenerator([3, 7])
        >>> bool(np.all(alone.normal(size=(1, 4))[0] == together.normal(size=(2, 4))[1]))
        True
    """

    def __init__(self, seeds: Sequence[int]) -> None:
        self.seeds = tuple(seeds)
        self._seed_keys, self._round, self._calls = seed_keys(self.seeds, AGENT), -1, 0

    def next_round(self) -> None:
        """Whoever plays the episode calls this before each `act`."""
        self._round, self._calls = self._round + 1, 0

    def random(self, size: Any = None, dtype: Any = np.float64, out: Any = None) -> Floats:
        """Uniform numbers in [0, 1)."""
        if out is None:
            digits = np.finfo(dtype).nmant + 1
            return ((self._keys(self._shape(size)) >> (63 - digits)) * 2.0**-digits).astype(
                dtype, copy=False
            )
        out[...] = self.random(out.shape if size is None else size, dtype)
        return out

    def integers(
        self,
        low: Any,
        high: Any = None,
        size: Any = None,
        dtype: Any = np.int64,
        endpoint: bool = False,
    ) -> Ints:
        """Whole numbers from `low` up to `high`; or from 0 up to `low`."""
        low, high = (0, low) if high is None else (low, high)
        low, high = np.asarray(low, np.int64), np.asarray(high, np.int64) + endpoint
        _require(high - low > 0, "integers needs low < high")
        keys = self._keys(self._shape(size, low, high))
        return (low + keys % (high - low)).astype(dtype, copy=False)

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Floats:
        """Uniform numbers in [low, high)."""
        return low + np.subtract(high, low) * self.random(self._shape(size, low, high))

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Floats:
        """Normal numbers with mean `loc` and standard deviation `scale`."""
        _require(np.asarray(scale) >= 0, "normal needs scale >= 0")
        return loc + scale * self._sample(_fill_normals, self._shape(size, loc, scale))

    def beta(self, a: Any, b: Any, size: Any = None) -> Floats:
        """Numbers from Beta(a, b)."""
        return self._sample(_fill_betas, self._shape(size, a, b), a, b)

    def gamma(self, shape: Any, scale: Any = 1.0, size: Any = None) -> Floats:
        """Numbers from Gamma(shape, scale)."""
        _require(np.asarray(scale) >= 0, "gamma needs scale >= 0")
        return scale * self._sample(_fill_gammas, self._shape(size, shape, scale), shape)

    def _shape(self, size: Any, *parameters: Any) -> tuple[int, ...]:
        rows = len(self.seeds)
        shape = np.broadcast(0, *parameters).shape
        if size is not None:
            given = tuple(size) if np.iterable(size) else (size,)
            if shape not in ((), given) and np.broadcast_shapes(shape, given) != given:
                raise ValueError(f"rng got parameters of shape {shape}, and size={size}")
            shape = given
        if shape[:1] not in ((), (rows,)):
            raise ValueError(
                f"the first axis of rng's numbers is the seeds, so it must be envs.num_envs = "
                f"{rows}; got shape {shape}. Give a size such as (envs.num_envs, n_arms)"
            )
        return shape or (rows,)

    def _keys(self, shape: tuple[int, ...]) -> Ints:
        keys = np.empty((shape[0], math.prod(shape[1:])), np.int64)
        _fill_keys(self._seed_keys, self._round, self._calls, keys)
        self._calls += 1
        return keys.reshape(shape)

    def _sample(self, fill: Any, shape: tuple[int, ...], *parameters: Any) -> Floats:
        numbers = np.empty((1 + len(parameters), *shape))
        for row, parameter in enumerate(parameters, 1):
            numbers[row] = parameter
        fill(self._keys(shape).ravel(), *numbers.reshape(len(numbers), -1))
        return numbers[0]


def _require(holds: Any, rule: str) -> None:
    if not holds.all():
        raise ValueError(f"rng.{rule}")


@kernel
def _fill_keys(seed_keys: Ints, t: int, call: int, keys: Ints) -> None:
    for row in range(keys.shape[0]):
        key = subkey(seed_keys[row], t, call)
        for position in range(keys.shape[1]):
            keys[row, position] = subkey(key, position, 0)


@kernel
def _fill_normals(keys: Ints, numbers: Floats) -> None:
    for i in range(len(keys)):
        numbers[i] = normal(keys[i])


@kernel
def _fill_gammas(keys: Ints, numbers: Floats, shapes: Floats) -> None:
    for i in range(len(keys)):
        if not 0 <= shapes[i] < math.inf:
            raise ValueError("rng.gamma needs a finite shape >= 0")
        numbers[i] = gamma(shapes[i], keys[i], 0) if shapes[i] else 0.0


@kernel
def _fill_betas(keys: Ints, numbers: Floats, a: Floats, b: Floats) -> None:
    for i in range(len(keys)):
        if not (0 < a[i] < math.inf and 0 < b[i] < math.inf):
            raise ValueError("rng.beta needs finite a > 0 and b > 0")
        x, y = gamma(a[i], keys[i], 0), gamma(b[i], keys[i], 3)
        # With tiny parameters both can underflow, and then nearly all the mass is at 0 and 1.
        numbers[i] = x / (x + y) if x + y else uniform(keys[i], 0, 6) < a[i] / (a[i] + b[i])


def checked_batch(agent: Any, arms: Any, t: int, envs: Any) -> Ints:
    """What `agent.act` returned in round t, counted from 0, as an arm for each copy."""
    shape, n_arms = (envs.num_envs,), envs.problem.n_arms
    try:
        return checked_arms(arms, n_arms, shape)
    except ValueError:
        raise ValueError(
            f"in round {t + 1}, {getattr(agent, 'name', type(agent).__name__)}.act must return an "
            f"integer array of shape {shape}, with an arm from 0 to {n_arms - 1} for each seed; "
            f"got shape {np.array(arms, object).shape}: {short_repr(arms)}"
        ) from None


class OneCopy(VectorEnv):
    """What a batched agent may read of a vector environment, for a single one."""

    num_envs = 1

    def __init__(self, env: Any) -> None:
        self.env = env
        self.single_action_space = env.action_space
        self.single_observation_space = env.observation_space
        self.action_space = batch_space(env.action_space)
        self.observation_space = batch_space(env.observation_space)
        self.problem = self.env.unwrapped.problem
        self.problems = (self.problem,)

    def next_bonus(self) -> Floats:
        return self.env.unwrapped.next_bonus()[None]

    def batched_info(self, info: dict[str, Any]) -> dict[str, Any]:
        return self._add_info({}, info, 0)


class PlayedAlone:
    """A batched agent as a plain one, in a batch of one seed."""

    def __init__(self, factory: Any, env: gymnasium.Env, seed: int) -> None:
        self._envs, self._rng, self._t = OneCopy(env), BatchGenerator([seed]), 0
        self.agent = factory(self._envs, self._rng)

    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self).get("agent"), name)

    def act(self, observation: Any) -> int:
        self._rng.next_round()
        arms = self.agent.act(_as_batch(observation))
        return checked_batch(self.agent, arms, self._t, self._envs).item()

    def observe(self, action: int, reward: float, info: dict[str, Any]) -> None:
        self._t += 1
        self.agent.observe(np.array([action]), np.array([reward]), self._envs.batched_info(info))


def _as_batch(observation: Any) -> Any:
    if isinstance(observation, Mapping):
        return {key: _as_batch(value) for key, value in observation.items()}
    return np.asarray(observation)[None]
