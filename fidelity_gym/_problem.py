"""What a player may know: the model and the fidelity functions, and what follows from them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fidelity_gym._checks import Floats, Ints, check_size, one_of, read_only, unit_array
from fidelity_gym._sums import running_row_sums


class Thresholds(NamedTuple):
    """For each arm, the first play that pays anything, and what it pays."""

    plays: Ints
    bonuses: Floats


MODELS = "loyalty", "subscription"

_ROUNDING = 1e-12
"""A formula that is monotone on paper may wobble by this much."""


def _is_increasing(f: Floats) -> bool:
    if np.all(f[1:] >= f[:-1]):
        return True
    return bool(np.diff(f).min() > -_ROUNDING and np.all(np.maximum.accumulate(f) < f + _ROUNDING))


def _is_decreasing(f: Floats) -> bool:
    return _is_increasing(f[::-1])


def _is_step(f: Floats) -> bool:
    return bool(np.all(f[np.argmax(f > 0) :] == f[-1]))


def _is_coupon(f: Floats) -> bool:
    period = int(np.argmax(f > 0)) + 1
    return bool(np.all(f[period:] == f[:-period]))


FAMILIES: dict[str, Callable[[Floats], bool]] = {
    "increasing": _is_increasing,
    "decreasing": _is_decreasing,
    "coupon": _is_coupon,
    "step": _is_step,
    "general": lambda f: True,
}


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Problem:
    """The public part of a fidelity bandit: everything but the base rewards.

    Attributes:
        model: "loyalty" (n counts all plays of the arm) or "subscription" (its current streak).
        fidelity: a read-only K×T array, with `fidelity[j, n - 1]` = f_j(n).
        family: "increasing", "decreasing", "coupon", "step" or "general". It is detected from
            the values; naming it only settles which of several that fit applies. An increasing
            subscription whose functions are all steps is a "step".
    """

    model: str
    fidelity: Floats
    family: str

    def __init__(self, model: str, fidelity: Any, family: str | None = None) -> None:
        if isinstance(fidelity, np.ndarray) and fidelity.ndim == 2:
            check_size(*fidelity.shape[::-1])
        fields = vars(self)
        fields["model"] = one_of("model", model, MODELS)
        fields["fidelity"] = unit_array("fidelity", fidelity, 2)
        if self.n_arms < 2:
            raise ValueError("fidelity has 1 row; give one for each of at least 2 arms")
        if family is None or not self.is_all(one_of("family", family, FAMILIES)):
            family = next(name for name in FAMILIES if self.is_all(name))
        if family == "increasing" and self.subscription and self.is_all("step"):
            family = "step"
        fields["family"] = family

    def __repr__(self) -> str:
        return f"Problem({self.family} {self.model}, n_arms={self.n_arms}, horizon={self.horizon})"

    def __reduce__(self) -> tuple[Any, ...]:
        # Through the constructor, because a copied array is no longer read-only.
        return Problem, (self.model, self.fidelity, self.family)

    @property
    def n_arms(self) -> int:
        """K."""
        return self.fidelity.shape[0]

    @property
    def horizon(self) -> int:
        """T."""
        return self.fidelity.shape[1]

    @property
    def subscription(self) -> bool:
        """Whether the bonus depends on the streak rather than on all plays."""
        return self.model == "subscription"

    @cached_property
    def cumulative(self) -> Floats:
        """K×(T+1), with `cumulative[j, n]` = F_j(n) = f_j(1) + … + f_j(n)."""
        return read_only(running_row_sums(self.fidelity))

    @cached_property
    def average_bonus(self) -> Floats:
        """What staying on each arm earns a round: r_j/ρ_j for coupons, otherwise F_j(T)/T."""
        if self.family == "coupon":
            return read_only(self.thresholds.bonuses / self.thresholds.plays)
        return read_only(self.cumulative[:, -1] / self.horizon)

    def next_bonus(self, counts: Ints, streaks: Ints) -> Floats:
        """What each arm's next play would pay, given an observation or a batch of them."""
        plays = np.minimum(streaks if self.subscription else counts, self.horizon - 1)
        return self.fidelity[np.arange(self.n_arms), plays]

    def is_all(self, family: str) -> bool:
        """Whether every arm's function belongs to `family`. A constant belongs to all of them."""
        return all(self.members[family])

    @cached_property
    def members(self) -> dict[str, list[bool]]:
        """For each family, which arms' functions belong to it."""
        return {name: [test(f) for f in self.fidelity] for name, test in FAMILIES.items()}

    @cached_property
    def thresholds(self) -> Thresholds:
        """(ρ, r) of coupons and (m + 1, bonus) of steps; (1, 0) for an arm that never pays."""
        first = np.argmax(self.fidelity > 0, axis=1)
        bonuses = self.fidelity[np.arange(self.n_arms), first]
        return Thresholds(read_only(first + 1), read_only(bonuses))

    @property
    def common_period(self) -> int:
        """ρ̄, the least common multiple of the coupons' periods."""
        return math.lcm(*self.thresholds.plays.tolist())
