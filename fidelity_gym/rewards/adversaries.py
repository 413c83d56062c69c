"""Oblivious adversaries: each fixes an episode's whole table of base rewards from its seed."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fidelity_gym._core.checks import Floats, Ints, number, short_repr, whole
from fidelity_gym._core.forms import Form
from fidelity_gym._core.random import Draws, uniform
from fidelity_gym._core.units import spread_over
from fidelity_gym._jit import compiled
from fidelity_gym.problem import Problem
from fidelity_gym.problem._inputs import checked_base


class Adversary(Form):
    """A seeded source of T×K tables, for `base_rewards`.

    Its levels, gaps and jitter are shares of `reward_range`, which by default is [0, 1].
    """

    def check(self, problem: Problem) -> None:
        """Raise ValueError if this adversary can't play `problem`."""

    def tables(self, problem: Problem, draws: Draws) -> Floats:
        """One T×K table for each episode of `draws`."""
        raise NotImplementedError

    def levels(self, problem: Problem, draws: Draws) -> Floats:
        """`tables`, in the problem's own units."""
        return spread_over(problem.reward_range, self.tables(problem, draws))


@dataclass(frozen=True)
class Switching(Adversary):
    """Abrupt switches: `phases` equal phases, in which each arm has a new level in [0.1, 0.9].

    Each reward is then moved by up to ±`jitter`.
    """

    kind = "switching"
    phases: int = 4
    jitter: float = 0.1

    def __post_init__(self) -> None:
        phases = whole("phases", self.phases, 1)
        self._keep(phases=phases, jitter=number("jitter", self.jitter))

    def tables(self, problem: Problem, draws: Draws) -> Floats:
        phases = min(self.phases, problem.horizon)
        levels = random_levels(draws, phases, problem.n_arms)
        phase = np.arange(problem.horizon) * phases // problem.horizon
        return _jittered(levels, phase, self.jitter, draws.subkeys(1))


@dataclass(frozen=True)
class Drift(Adversary):
    """Smooth drift: each arm glides through `knots` evenly spaced levels in [0.1, 0.9].

    Each reward is then moved by up to ±`jitter`.
    """

    kind = "drift"
    knots: int = 4
    jitter: float = 0.1

    def __post_init__(self) -> None:
        self._keep(knots=whole("knots", self.knots, 2), jitter=number("jitter", self.jitter))

    def tables(self, problem: Problem, draws: Draws) -> Floats:
        spans = min(self.knots - 1, problem.horizon)
        levels = random_levels(draws, spans + 1, problem.n_arms)
        knot, remainder = np.divmod(np.arange(problem.horizon) * spans, problem.horizon)
        progress = (remainder / problem.horizon)[:, None]
        eased = progress * progress * (3 - 2 * progress)
        glide = levels.take(knot, axis=1) + eased * np.diff(levels, axis=1).take(knot, axis=1)
        return _jittered(glide, np.arange(problem.horizon), self.jitter, draws.subkeys(1))


@dataclass(frozen=True)
class Periodic(Adversary):
    """Favours the plan that plays arm `i` `m` times, then arm `k` once, and repeats.

    The plan's arm pays (1 + gap)/2 and the others (1 − gap)/2, each moved by up to ±`jitter`.
    Give both arms, or neither to have them drawn.
    """

    kind = "periodic"
    i: int | None = None
    k: int | None = None
    m: int = 2
    gap: float = 0.6
    jitter: float = 0.1

    def __post_init__(self) -> None:
        gap, jitter = number("gap", self.gap), number("jitter", self.jitter)
        self._keep(m=whole("m", self.m, 1), gap=gap, jitter=jitter)
        if (self.i, self.k) != (None, None):
            self._keep(i=whole("i", self.i, 0), k=whole("k", self.k, 0))
            if self.i == self.k:
                raise ValueError(f"i and k must be different arms; both are {self.i}")

    def check(self, problem: Problem) -> None:
        if max(self.i or 0, self.k or 0) >= problem.n_arms:
            raise ValueError(f"i and k must be below n_arms={problem.n_arms}")

    def tables(self, problem: Problem, draws: Draws) -> Floats:
        main = draws.below(2, problem.n_arms)
        rest = (main + 1 + draws.below(3, problem.n_arms - 1)) % problem.n_arms
        if self.i is not None:
            main[:], rest[:] = self.i, self.k
        levels = 0.5 + self.gap * (_one_hot(np.hstack([main, rest]), problem) - 0.5)
        is_resting = np.arange(problem.horizon) % (self.m + 1) == self.m
        return _jittered(levels, is_resting.astype(np.int64), self.jitter, draws.subkeys(1))


@dataclass(frozen=True)
class TwoCase(Adversary):
    """Forces regret Tδ/40 under increasing fidelity (sections 3.3 and 6.3, and the appendix).

    Even arms always pay δ/5. Odd arms pay 0, except that in `case` 2 they pay δ after round T/2.
    Without a `case`, a fair coin picks it. `delta` defaults to the least f(7T/8) − f(T/8) of
    any arm.
    """

    kind = "two-case"
    case: int | None = None
    delta: float | None = None

    def __post_init__(self) -> None:
        if self.case not in (None, 1, 2):
            raise ValueError(f"case must be 1 or 2, or left out; got {short_repr(self.case)}")
        if self.delta is not None:
            self._keep(delta=number("delta", self.delta))

    def check(self, problem: Problem) -> None:
        if self.delta is None and fidelity_rise(problem) <= 0:
            raise ValueError("this fidelity doesn't rise between T/8 and 7T/8; give a delta")

    def tables(self, problem: Problem, draws: Draws) -> Floats:
        low, high = problem.reward_range
        delta = min(fidelity_rise(problem) / (high - low), 1) if self.delta is None else self.delta
        case = 1 + draws.below(0, 2)
        if self.case is not None:
            case[:] = self.case
        tables = np.zeros((len(case), problem.horizon, problem.n_arms))
        tables[:, :, ::2] = delta / 5
        tables[:, problem.horizon // 2 :, 1::2] = delta * (case == 2)
        return tables


@dataclass(frozen=True)
class Lottery(Adversary):
    """Forces linear strong regret under strictly decreasing loyalty (section 4.2).

    Each round, one arm drawn afresh pays 1 and the others 0. No player can foresee which, yet
    the strong comparator may follow any sequence.
    """

    kind = "lottery"

    def tables(self, problem: Problem, draws: Draws) -> Floats:
        return _one_hot(draws.below(0, problem.n_arms, problem.horizon), problem).astype(float)


@dataclass(frozen=True)
class RandomWalk(Adversary):
    """The multi-scale random walk for switching costs (Dekel, Ding, Koren and Peres, 2014).

    W_t is W at t with its lowest set bit cleared, plus N(0, sd²). Every arm pays 1/2 − W_t, one
    drawn arm pays `gap` more, and rewards are clipped to [0, 1]. By default sd = 1/(9 log₂T) and
    gap = sd·(K/T)^(1/3), which is so small that never switching is cheap at practical horizons.
    """

    kind = "random-walk"
    gap: float | None = None
    sd: float | None = None

    def __post_init__(self) -> None:
        given = {name: value for name, value in vars(self).items() if value is not None}
        self._keep(**{name: number(name, value) for name, value in given.items()})

    def tables(self, problem: Problem, draws: Draws) -> Floats:
        horizon = problem.horizon
        scale = 1 / (9 * max(math.log2(horizon), 1))
        sd = scale if self.sd is None else self.sd
        gap = scale * (problem.n_arms / horizon) ** (1 / 3) if self.gap is None else self.gap
        radius = sd * np.sqrt(-2 * np.log(draws.uniform(0, horizon + 1)))
        walk = radius * np.cos(2 * np.pi * draws.uniform(1, horizon + 1))
        walk[:, 0] = 0
        for bit in reversed(range(horizon.bit_length())):
            rounds = np.arange(1 << bit, horizon + 1, 2 << bit)
            walk[:, rounds] += walk[:, rounds - (1 << bit)]
        best = _one_hot(draws.below(2, problem.n_arms), problem)
        return np.clip(0.5 - walk[:, 1:] + gap * best, 0, 1)


@dataclass(frozen=True)
class UserFunction(Adversary):
    """A user's function of (horizon, n_arms, rng), which gets a seeded NumPy Generator."""

    kind = "function"
    function: Callable[[int, int, np.random.Generator], Any]

    def check(self, problem: Problem) -> None:
        if not np.array_equal(self._table(problem, 0), self._table(problem, 0)):
            raise ValueError("it gave two tables for one seed; take all random numbers from rng")

    def levels(self, problem: Problem, draws: Draws) -> Floats:
        return np.stack([self._table(problem, key) for key in draws.keys.tolist()])

    def _table(self, problem: Problem, key: int) -> Floats:
        shape = problem.horizon, problem.n_arms
        try:
            returned = self.function(*shape, np.random.default_rng(key))
        except Exception as error:
            raise ValueError(
                f"called with (horizon, n_arms, rng), the base_rewards function raised {error!r}"
            ) from error
        name = "the table from the base_rewards function"
        table = checked_base(problem, name, returned, 2)
        if table.shape != shape:
            raise ValueError(f"{name} must be horizon × n_arms = {shape}; got {table.shape}")
        return table

    tables = levels


ADVERSARIES = (Switching, Drift, Periodic, TwoCase, Lottery, RandomWalk)
"""The adversaries that have a JSON form."""


def fidelity_rise(problem: Problem) -> float:
    """The paper's δ = f(7T/8) − f(T/8), on the arm where it is least."""
    early, late = (max(eighths * problem.horizon // 8, 1) - 1 for eighths in (1, 7))
    return float(np.min(problem.fidelity[:, late] - problem.fidelity[:, early]))


def random_levels(draws: Draws, rows: int, n_arms: int) -> Floats:
    """For each episode, a rows × K table of numbers that are uniform on [0.1, 0.9]."""
    return 0.1 + 0.8 * draws.uniform(0, rows, n_arms)


def _one_hot(arms: Ints, problem: Problem) -> NDArray[np.bool_]:
    return arms == np.arange(problem.n_arms)


def _jittered(levels: Floats, rows: Ints, jitter: float, keys: Ints) -> Floats:
    """Tables whose round t is row `rows[t]` of `levels`, moved by up to ±`jitter`."""
    # Allocated here, because NumPy asks for huge pages and Numba doesn't.
    tables = np.empty((len(keys), len(rows), levels.shape[2]))
    _fill_jittered(tables, levels, rows, jitter, keys)
    return tables


@compiled
def _fill_jittered(tables: Floats, levels: Floats, rows: Ints, jitter: float, keys: Ints) -> None:
    for i, key in enumerate(keys):
        # As one flat loop, the hashing runs on several cells at once.
        cells = tables[i].reshape(-1)
        for cell in range(len(cells)):
            cells[cell] = (2 * uniform(key, cell, 0) - 1) * jitter
        for t, row in enumerate(rows):
            for arm in range(levels.shape[2]):
                tables[i, t, arm] = min(max(tables[i, t, arm] + levels[i, row, arm], 0.0), 1.0)
