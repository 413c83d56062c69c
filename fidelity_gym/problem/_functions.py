"""What follows from the values of f alone: their families, sums and periods."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fidelity_gym._core.checks import Floats, Ints, read_only
from fidelity_gym._core.planners.periods import shortest_periods
from fidelity_gym._core.sums import running_row_sums
from fidelity_gym.models import Model

_ROUNDING = 1e-12
"""A monotone function may go the other way by this share of its size, through rounding."""


def _is_increasing(f: Floats) -> bool:
    if np.all(f[1:] >= f[:-1]):
        return True
    rounding = _ROUNDING * max(abs(f[0]), abs(f[-1]))
    return bool(np.diff(f).min() > -rounding and np.all(np.maximum.accumulate(f) < f + rounding))


def _is_decreasing(f: Floats) -> bool:
    return _is_increasing(f[::-1])


def _is_step(f: Floats) -> bool:
    """0 for some plays, and then one bonus that isn't negative."""
    return bool(f[-1] >= 0 and np.all(f[np.argmax(f != 0) :] == f[-1]))


def _is_coupon(f: Floats) -> bool:
    """0 but for one bonus that isn't negative, once a period."""
    period = int(np.argmax(f != 0)) + 1
    return bool(f[period - 1] >= 0 and np.all(f[period:] == f[:-period]))


FAMILIES: dict[str, Callable[[Floats], bool]] = {
    "increasing": _is_increasing,
    "decreasing": _is_decreasing,
    "coupon": _is_coupon,
    "step": _is_step,
    "general": lambda f: True,
}
"""For each family, the test of whether the values f(1), …, f(T) belong to it."""


class Thresholds(NamedTuple):
    """For each arm, the first play that pays anything, and what it pays."""

    plays: Ints
    bonuses: Floats


class Functions:
    """The part of `Problem` that describes its table of f."""

    _rules: Model
    window: int | None
    has_table: bool
    bonus_table: Floats

    @cached_property
    def n_arms(self) -> int:
        """K."""
        return len(self.fidelity)

    @cached_property
    def horizon(self) -> int:
        """T."""
        return self.fidelity.shape[1]

    @property
    def fidelity(self) -> Floats:
        """f, as a read-only K×T array. Raises ValueError if the bonus is a formula."""
        if not self.has_table:
            raise ValueError(
                f"the {self._rules.name} model's bonus is a formula, so there is no table of f; "
                "problem.next_bonus(**observation) gives each arm's next bonus in any model"
            )
        return self.bonus_table

    @cached_property
    def cumulative(self) -> Floats:
        """K×(T+1), with `cumulative[j, n]` = F_j(n) = f_j(1) + … + f_j(n)."""
        return read_only(running_row_sums(self.fidelity))

    @property
    def max_count(self) -> int:
        """How many values f has: m or T, whichever is less."""
        return min(self.window or self.horizon, self.horizon)

    @cached_property
    def constant_from(self) -> Ints:
        """For each arm, the least n from which its function no longer changes."""
        differs = self.fidelity[:, self.max_count - 1 :: -1] != self.fidelity[:, -1:]
        return read_only(
            np.where(differs.any(axis=1), self.max_count + 1 - differs.argmax(axis=1), 1)
        )

    def is_all(self, family: str) -> bool:
        """Whether every arm's function belongs to `family`, and the model has that family.

        A constant that isn't negative belongs to every family.
        """
        return all(self.members[family])

    @cached_property
    def members(self) -> dict[str, list[bool]]:
        """For each family, which arms' functions belong to it."""
        if not self.has_table:
            return {name: [name == "general"] * self.n_arms for name in FAMILIES}
        members: dict[str, list[bool]] = {name: [] for name in FAMILIES}
        for arm, f in enumerate(self.fidelity):
            is_repeat = arm > 0 and np.array_equal(f, self.fidelity[arm - 1])
            for name, test in FAMILIES.items():
                if is_repeat:
                    members[name].append(members[name][-1])
                else:  # a member's first values pass the same test, and rule out most others
                    members[name].append(name in self._rules.families and test(f[:99]) and test(f))
        return members

    @cached_property
    def periods(self) -> Ints:
        """After how many plays each arm's function repeats; T if it doesn't."""
        return read_only(shortest_periods(self.fidelity))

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
