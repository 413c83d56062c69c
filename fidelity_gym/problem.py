"""What a player may know: the model and the fidelity functions, and what follows from them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fidelity_gym._core.checks import (
    Floats,
    Ints,
    check_size,
    one_of,
    positive,
    read_only,
    unit_array,
    whole,
)
from fidelity_gym._core.planners.periods import shortest_periods
from fidelity_gym._core.sums import running_row_sums
from fidelity_gym.models import MODELS, Model

__all__ = ["FAMILIES", "Problem"]


class Thresholds(NamedTuple):
    """For each arm, the first play that pays anything, and what it pays."""

    plays: Ints
    bonuses: Floats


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
"""Each family's test of one function."""


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Problem:
    """The public part of a fidelity bandit: everything but the base rewards.

    Attributes:
        model: "loyalty" (n counts all plays of the arm), "subscription" (its current streak) or
            "window" (its plays among the last m rounds).
        fidelity: a read-only K×T array, with `fidelity[j, n - 1]` = f_j(n). Under a window it is
            level from play m on, and may be given as K×m together with `horizon`.
        family: "increasing", "decreasing", "coupon", "step" or "general". It is detected from
            the values; naming it only settles which of several that fit applies. An increasing
            subscription whose functions are all steps is a "step".
        window: m, or None for the other models.
        noise_sd: None if base rewards lie in [0, 1]. If they don't, their sub-Gaussian scale.
    """

    model: str
    fidelity: Floats
    family: str
    window: int | None
    noise_sd: float | None

    def __init__(
        self,
        model: str,
        fidelity: Any,
        family: str | None = None,
        window: int | None = None,
        noise_sd: float | None = None,
        horizon: int | None = None,
    ) -> None:
        if isinstance(fidelity, np.ndarray) and fidelity.ndim == 2:
            check_size(*fidelity.shape[::-1])
        fields = vars(self)
        fields["model"] = one_of("model", model, MODELS)
        fields["window"] = checked_window(self.rules, window)
        fields["fidelity"] = _laid_out(unit_array("fidelity", fidelity, 2), self.window, horizon)
        fields["noise_sd"] = None if noise_sd is None else positive("noise_sd", noise_sd)
        if self.n_arms < 2:
            raise ValueError("fidelity has 1 row; give one for each of at least 2 arms")
        if family is None or not self.is_all(one_of("family", family, FAMILIES)):
            family = next(filter(self.is_all, self.rules.families))
        fields["family"] = self.rules.family(self, family)

    def __repr__(self) -> str:
        window = f", window={self.window}" if self.window else ""
        sizes = f"n_arms={self.n_arms}, horizon={self.horizon}{window}"
        return f"Problem({self.setting}, {sizes})"

    def __reduce__(self) -> tuple[Any, ...]:
        # Through the constructor, because a copied array is no longer read-only.
        return Problem, (self.model, self.fidelity, self.family, self.window, self.noise_sd)

    @property
    def setting(self) -> str:
        """The family and the model, as in "decreasing loyalty"."""
        return f"{self.family} {self.model}"

    @property
    def rules(self) -> Model:
        """The model itself."""
        return MODELS[self.model]

    def history(self) -> Any:
        """The model's state before the first round, for use in Python and in kernels.

        `history.plays[j] + 1` is the n that the next play of arm j would count as, so its bonus is
        `fidelity[j, history.plays[j]]`. `history.advance(arm)` records a play.
        """
        sizes = self.n_arms, self.rules.memory_size(self)
        return self.rules.History(*(np.zeros(size, np.int64) for size in sizes))

    def planner(self) -> Any:
        """The model's exact planner, for use in Python and in kernels.

        `planner.plan_ahead(history, means, arms)` fills the int64 array `arms`, which must not
        reach past the horizon, with the best plays to follow `history` if the means are `means`.
        Raises ValueError if such plans cost too much.
        """
        return self.rules.planner(self)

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

    def next_bonus(self, counts: Ints, streaks: Ints, **others: Ints) -> Floats:
        """What each arm's next play would pay, given an observation or a batch of them."""
        plays = self.rules.plays({"counts": counts, "streaks": streaks} | others)
        return self.fidelity[np.arange(self.n_arms), np.minimum(plays, self.horizon - 1)]

    def is_all(self, family: str) -> bool:
        """Whether every arm's function belongs to `family`. A constant belongs to all of them."""
        return all(self.members[family])

    @cached_property
    def members(self) -> dict[str, list[bool]]:
        """For each family, which arms' functions belong to it."""
        # A member's start is a member too, so most others are found out at a glance.
        return {
            name: [name in self.rules.families and test(f[:99]) and test(f) for f in self.fidelity]
            for name, test in FAMILIES.items()
        }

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


def checked_window(model: Model, window: Any) -> int | None:
    if model.default_window is None and window is not None:
        raise ValueError(f"the {model.name} model has no window; leave it out, or use Window-v0")
    return model.default_window if window is None else whole("window", window, 1)


def _laid_out(table: Floats, window: int | None, horizon: int | None) -> Floats:
    """`table` with a column a round. No play counts as more than `window`."""
    n_arms, given = table.shape
    horizon = given if horizon is None else whole("horizon", horizon, 1)
    check_size(max(horizon, window or 0), n_arms)
    reached = min(window or horizon, horizon)
    if given < reached:
        raise ValueError(f"fidelity has {given} values for each arm; give {reached}")
    if given == reached == horizon:
        return table
    return read_only(np.pad(table[:, :reached], ((0, 0), (0, horizon - reached)), "edge"))
