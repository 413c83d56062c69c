"""What a player may know: the model, the fidelity functions, and what follows from them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fidelity_gym._core.checks import (
    HOW_TO_RESCALE,
    Floats,
    Ints,
    check_size,
    flag,
    one_of,
    positive,
    read_only,
    unit_array,
    whole,
)
from fidelity_gym._core.history import stay_bonuses
from fidelity_gym._core.planners.periods import shortest_periods
from fidelity_gym._core.sums import running_row_sums
from fidelity_gym._jit import versioned
from fidelity_gym.models import MODELS, Model, register
from fidelity_gym.models._claims import check_claims

__all__ = ["FAMILIES", "Problem"]


class Thresholds(NamedTuple):
    """For each arm, the first play that pays anything, and what it pays."""

    plays: Ints
    bonuses: Floats


_ROUNDING = 1e-12
"""A monotone function may go the other way by this much, through rounding."""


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
"""For each family, the test of whether the values f(1), …, f(T) belong to it."""


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Problem:
    """The public part of a fidelity bandit: everything but the base rewards.

    An environment has one as `env.unwrapped.problem`. Make one yourself to compute an optimum, or
    to run an agent on live data.

    Attributes:
        model: "loyalty" (n counts all plays of the arm), "subscription" (its current streak),
            "window" (its plays among the last m rounds), "delay" (the rounds since its last play),
            or the name of a model of your own.
        fidelity: a read-only K×T array, with `fidelity[j, n - 1]` = f_j(n). With a `window` it is
            constant from n = m on, and may be given as K×m together with `horizon`.
        family: "increasing", "decreasing", "coupon", "step" or "general". It is detected from
            the values; naming it only settles which of several that fit applies. An increasing
            subscription whose functions are all steps is a "step".
        window: m, or None if the model takes none.
        noise_sd: None if base rewards lie in [0, 1]. If they don't, their sub-Gaussian scale.
        binary_rewards: whether the whole reward, bonus included, is always 0 or 1. A base reward
            then lies in [−1, 1], and `noise_sd` is 0.5.

    Examples:
        >>> problem = Problem("delay", [[0, 0.3, 0.6]] * 2, window=3, horizon=100)
        >>> problem
        Problem(increasing delay, n_arms=2, horizon=100, window=3)
        >>> history = problem.history()
        >>> history.advance(0)
        >>> problem.fidelity[[0, 1], history.plays].tolist()  # each arm's next bonus
        [0.0, 0.3]
    """

    model: str
    fidelity: Floats
    family: str
    window: int | None
    noise_sd: float | None
    binary_rewards: bool

    def __init__(
        self,
        model: str | Model,
        fidelity: Any,
        family: str | None = None,
        window: int | None = None,
        noise_sd: float | None = None,
        horizon: int | None = None,
        binary_rewards: bool = False,
    ) -> None:
        if isinstance(fidelity, np.ndarray) and fidelity.ndim == 2:
            check_size(*fidelity.shape[::-1])
        fields = vars(self)
        fields["_rules"] = _model_of(model)
        fields["model"] = self.rules.name
        fields["window"] = checked_window(self.rules, window)
        fields["fidelity"] = _laid_out(bonus_array("fidelity", fidelity, 2), self.window, horizon)
        fields["binary_rewards"] = flag("binary_rewards", binary_rewards)
        if binary_rewards and noise_sd is None:
            noise_sd = 0.5
        fields["noise_sd"] = None if noise_sd is None else positive("noise_sd", noise_sd)
        if self.n_arms < 2:
            raise ValueError("fidelity has 1 row; give one for each of at least 2 arms")
        if not self.rules.is_built_in:
            check_claims(self)
        if family is None or not self.is_all(one_of("family", family, FAMILIES)):
            family = next(filter(self.is_all, self.rules.families))
        fields["family"] = self.rules.family(self, family)

    def __repr__(self) -> str:
        window = f", window={self.window}" if self.window else ""
        sizes = f"n_arms={self.n_arms}, horizon={self.horizon}{window}"
        return f"Problem({self.setting}, {sizes})"

    def __reduce__(self) -> tuple[Any, ...]:
        # Through the constructor, because a copied array is no longer read-only.
        model = self.model if self.rules.is_built_in else self.rules
        arguments = model, self.fidelity, self.family, self.window, self.noise_sd
        return Problem, (*arguments, None, True) if self.binary_rewards else arguments

    @property
    def setting(self) -> str:
        """The family and the model, as in "decreasing loyalty"."""
        return f"{self.family} {self.model}"

    @property
    def rules(self) -> Model:
        """The `Model` object, which says how plays are counted."""
        return vars(self)["_rules"]

    def history(self) -> Any:
        """The model's state before the first round, for use in Python and in kernels.

        `history.plays[j] + 1` is the n that the next play of arm j would count as, so its bonus is
        `fidelity[j, history.plays[j]]`. `history.advance(arm)` records a play.
        """
        memory = np.array(self.rules.initial_memory(self), ndmin=1)
        if memory.ndim != 1 or (memory.size and memory.dtype.kind not in "iu"):
            raise ValueError(f"a model's initial_memory must be a list of integers; got {memory}")
        plays = np.zeros(self.n_arms, np.int64)
        return versioned(self.rules.History)(plays, memory.astype(np.int64))

    def planner(self) -> Any:
        """The model's exact planner, for use in Python and in kernels.

        `planner.plan_ahead(history, means, arms)` fills the int64 array `arms`, which must not
        reach past the horizon, with the best plays to follow `history` if the means are `means`.
        Python's calls of it are checked. A kernel's are not, and need means of at least 0.

        Raises ValueError if such plans cost too much.
        """
        planner = self.rules.planner(self)
        return versioned(type(planner))._make(planner) if hasattr(planner, "_make") else planner

    def plan_steps(self, rounds: int | None = None, at_most: float = math.inf) -> float:
        """About the most steps, of a few nanoseconds, in a `plan_ahead` of `rounds` rounds.

        It is infinite if there is no exact planner, or if it is over `at_most`. A low `at_most`
        gives a quick answer for a model with many states. `rounds` defaults to T.
        """
        rounds = self.horizon if rounds is None else min(whole("rounds", rounds, 1), self.horizon)
        steps = self.rules.plan_steps(self, rounds, at_most)
        return float(steps) if steps <= at_most else math.inf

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

    @property
    def order_matters(self) -> bool:
        """Whether bonuses can depend on more than how often each arm is played."""
        return self.rules.depends_on_order(self)

    @property
    def has_one_best_arm(self) -> bool:
        """Whether it is known that, for any means, staying on some one arm is optimal."""
        return self.rules.counts_plays and self.is_all("increasing")

    @property
    def memory_span(self) -> int | None:
        """m, if the next bonuses depend only on the arms of the last m rounds. Otherwise None."""
        return self.rules.memory_span(self)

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

    @property
    def stay_cumulative(self) -> Floats:
        """K×(T+1): at [j, t], the total bonus for playing arm j in each of the first t rounds."""
        if self.rules.counts_plays:
            return self.cumulative
        # The history's class changes if a global that its `advance` reads does.
        first, known = self.history(), vars(self).setdefault("_stay_cumulative", {})
        if type(first) not in known:
            known[type(first)] = read_only(running_row_sums(stay_bonuses(self.fidelity, first)))
        return known[type(first)]

    @cached_property
    def average_bonus(self) -> Floats:
        """The bonus a round for staying on each arm. A coupon's is r_j/ρ_j, whatever T is."""
        if self.family == "coupon" and self.rules.counts_plays:
            return read_only(self.thresholds.bonuses / self.thresholds.plays)
        return read_only(self.stay_cumulative[:, -1] / self.horizon)

    def next_bonus(self, counts: Ints, streaks: Ints, **others: Ints) -> Floats:
        """What each arm's next play would pay, given an observation or a batch of them."""
        try:
            plays = self.rules.plays({"counts": counts, "streaks": streaks} | others)
        except KeyError as missing:
            raise ValueError(
                f"a bonus in the {self.model} model depends on `{missing.args[0]}`; pass the whole "
                "observation"
            ) from None
        return self.fidelity[np.arange(self.n_arms), np.minimum(plays, self.horizon - 1)]

    def is_all(self, family: str) -> bool:
        """Whether every arm's function belongs to `family`, and the model has that family.

        A constant belongs to every family.
        """
        return all(self.members[family])

    @cached_property
    def members(self) -> dict[str, list[bool]]:
        """For each family, which arms' functions belong to it."""
        members: dict[str, list[bool]] = {name: [] for name in FAMILIES}
        for arm, f in enumerate(self.fidelity):
            is_repeat = arm > 0 and np.array_equal(f, self.fidelity[arm - 1])
            for name, test in FAMILIES.items():
                if is_repeat:
                    members[name].append(members[name][-1])
                else:  # a member's first values pass the same test, and rule out most others
                    members[name].append(name in self.rules.families and test(f[:99]) and test(f))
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


def _model_of(model: Any) -> Model:
    """By name; or as an object, which is how a pickle brings a user's model to a new process."""
    if not isinstance(model, Model):
        return MODELS[one_of("model", model, MODELS)]
    if getattr(model, "name", None) not in MODELS:
        register(model)
    return model


def bonus_array(name: str, bonuses: Any, ndim: int) -> Floats:
    """A read-only copy of `bonuses`, which must lie in [0, 1]."""
    return unit_array(name, bonuses, ndim, HOW_TO_RESCALE)


def checked_window(model: Model, window: Any) -> int | None:
    if model.default_window is None and window is not None:
        raise ValueError(
            f"the {model.name} model has no window; leave it out, or use Window-v0 or Delay-v0"
        )
    return model.default_window if window is None else whole("window", window, 1)


def _laid_out(table: Floats, window: int | None, horizon: int | None) -> Floats:
    """`table` with T columns. With a window, those past the m-th repeat it."""
    n_arms, given = table.shape
    horizon = given if horizon is None else whole("horizon", horizon, 1)
    check_size(max(horizon, window or 0), n_arms)
    reached = min(window or horizon, horizon)
    if given < reached:
        raise ValueError(f"fidelity has {given} values for each arm; give {reached}")
    if given == reached == horizon:
        return table
    return read_only(np.pad(table[:, :reached], ((0, 0), (0, horizon - reached)), "edge"))
