"""Fidelity functions f(n), for n = 1, 2, …. The model says what n counts.

Examples:
    >>> Coupon(period=3, bonus=0.5).table(6).tolist()
    [0.0, 0.0, 0.5, 0.0, 0.0, 0.5]
    >>> Tiers((0, 1), starts=(1, 3)).table(4).tolist()
    [0.0, 0.0, 1.0, 1.0]
"""

from dataclasses import dataclass
from itertools import pairwise
from math import inf

import numpy as np

from fidelity_gym._core.checks import (
    Floats,
    finite_array,
    float_array,
    number,
    short_repr,
    whole,
)
from fidelity_gym._core.forms import Form

__all__ = ["SHAPES", "Coupon", "Cycle", "Geometric", "Linear", "Power", "Step", "Tiers"]


class Shape(Form):
    """A fidelity function that can be laid out over any horizon."""

    def table(self, horizon: int) -> Floats:
        """f(1), …, f(horizon)."""
        raise NotImplementedError


@dataclass(frozen=True)
class Linear(Shape):
    """A line from `start` at play 1 to `end` at play `over` (default T), then constant."""

    kind = "linear"
    start: float = 0.0
    end: float = 1.0
    over: int | None = None

    def __post_init__(self) -> None:
        over = None if self.over is None else whole("over", self.over, 2)
        self._keep(start=_bonus("start", self.start), end=_bonus("end", self.end), over=over)

    def table(self, horizon: int) -> Floats:
        progress = np.divide(np.arange(horizon), max((self.over or horizon) - 1, 1))
        return _between(self.start, self.end, progress)


@dataclass(frozen=True)
class Geometric(Shape):
    """f(n) = end + (start − end)·rate^(n−1): a decay by default, a rise if `end` is higher."""

    kind = "geometric"
    rate: float
    start: float = 1.0
    end: float = 0.0

    def __post_init__(self) -> None:
        start, end = _bonus("start", self.start), _bonus("end", self.end)
        self._keep(rate=number("rate", self.rate), start=start, end=end)

    def table(self, horizon: int) -> Floats:
        return _between(self.end, self.start, np.power(self.rate, np.arange(horizon)))


@dataclass(frozen=True)
class Power(Shape):
    """A power law that peaks at `bonus`: bonus·(n/T)^exponent, or bonus·n^exponent if negative."""

    kind = "power"
    exponent: float
    bonus: float = 1.0

    def __post_init__(self) -> None:
        exponent = number("exponent", self.exponent, -inf, inf)
        self._keep(exponent=exponent, bonus=_bonus("bonus", self.bonus))

    def table(self, horizon: int) -> Floats:
        peak = horizon if self.exponent > 0 else 1
        return self.bonus * (np.arange(1, horizon + 1) / peak) ** self.exponent


@dataclass(frozen=True)
class Step(Shape):
    """0 for `m` plays, then `bonus`. A subscription with m = 1 has a switching cost."""

    kind = "step"
    m: int
    bonus: float = 1.0

    def __post_init__(self) -> None:
        self._keep(m=whole("m", self.m, 0), bonus=_bonus("bonus", self.bonus))

    def table(self, horizon: int) -> Floats:
        values = np.zeros(horizon)
        values[self.m :] = self.bonus
        return values


@dataclass(frozen=True)
class Coupon(Shape):
    """`bonus` on plays `period`, 2·`period`, …, and nothing between them."""

    kind = "coupon"
    period: int
    bonus: float = 1.0

    def __post_init__(self) -> None:
        self._keep(period=whole("period", self.period, 1), bonus=_bonus("bonus", self.bonus))

    def table(self, horizon: int) -> Floats:
        values = np.zeros(horizon)
        values[self.period - 1 :: self.period] = self.bonus
        return values


@dataclass(frozen=True)
class Cycle(Shape):
    """`values`, over and over: f(n) = values[(n − 1) mod their number]."""

    kind = "cycle"
    values: tuple[float, ...]

    def __post_init__(self) -> None:
        self._keep(values=tuple(finite_array("values", self.values, 1).tolist()))

    def table(self, horizon: int) -> Floats:
        return np.resize(self.values, horizon)


@dataclass(frozen=True)
class Tiers(Shape):
    """`values[i]` from play `starts[i]` on (default 1, 2, 3, …). The last value holds."""

    kind = "tiers"
    values: tuple[float, ...]
    starts: tuple[int, ...] | None = None

    def __post_init__(self) -> None:
        self._keep(values=tuple(finite_array("values", self.values, 1).tolist()))
        if self.starts is None:
            return
        starts = tuple(whole("starts", n, 1) for n in float_array("starts", self.starts, 1))
        rising = starts[0] == 1 and all(a < b for a, b in pairwise(starts))
        if len(starts) != len(self.values) or not rising:
            raise ValueError(
                f"starts must rise from 1, with one entry for each of the {len(self.values)} "
                f"values; got {short_repr(self.starts)}"
            )
        self._keep(starts=starts)

    def table(self, horizon: int) -> Floats:
        starts = self.starts or range(1, len(self.values) + 1)
        tier = np.searchsorted(starts, np.arange(1, horizon + 1), side="right") - 1
        return np.array(self.values)[tier]


def _bonus(name: str, value: float) -> float:
    return number(name, value, -inf, inf)


def _between(origin: float, target: float, progress: Floats) -> Floats:
    """Interpolate so that rounding neither passes an end nor breaks monotonicity."""
    values = np.clip(
        origin + (target - origin) * progress, min(origin, target), max(origin, target)
    )
    values[progress >= 1] = target
    return values


SHAPES = (Linear, Geometric, Power, Step, Coupon, Cycle, Tiers)
"""The shapes that have a JSON form."""
