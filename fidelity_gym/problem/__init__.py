"""What a player may know: the model, its bonuses and their units.

`_inputs` checks the constructor's arguments, and `_functions` has what follows from f alone.
"""

import dataclasses
import functools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fidelity_gym._core.checks import (
    Floats,
    Ints,
    checked_arms,
    flag,
    one_of,
    positive,
    read_only,
    whole,
)
from fidelity_gym._core.history import History, bonuses_along, bonuses_in, copied, packed_size
from fidelity_gym._core.planners.inputs import Planner
from fidelity_gym._core.sums import running_row_sums
from fidelity_gym._core.units import UNCHANGED, UNIT_RANGE, Units, checked_range
from fidelity_gym._jit import state_fields, versioned
from fidelity_gym.models import Model
from fidelity_gym.models._checks import check_model, probe_sequences
from fidelity_gym.models._start import checked_parameters, first_history
from fidelity_gym.problem._functions import FAMILIES, Functions
from fidelity_gym.problem._functions import Thresholds as Thresholds  # released pickles look here
from fidelity_gym.problem._inputs import checked_window, laid_out, model_of, sizes_of_formula

__all__ = ["FAMILIES", "Problem"]


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Problem(Functions):
    """The public part of a fidelity bandit: everything but the base rewards.

    An environment has one as `env.unwrapped.problem`. Make one yourself to compute an optimum, or
    to run an agent on live data.

    Attributes:
        model: "loyalty" (n counts all plays of the arm), "subscription" (its current streak),
            "window" (its plays among the last m rounds), "delay" (the rounds since its last play),
            "satiation", or the name of a model of your own.
        fidelity: a read-only K×T array, with `fidelity[j, n - 1]` = f_j(n). With a `window` it is
            constant from n = m on, and may be given as K×m together with `horizon`. A model
            whose bonus is a formula has none, and takes `n_arms` and `horizon` in its place.
        family: "increasing", "decreasing", "coupon", "step" or "general". It is detected from
            the values; naming it only settles which of several that fit applies. An increasing
            subscription whose functions are all steps is a "step".
        window: m, or None if the model takes none.
        reward_range: (low, high), by default (0, 1).
        noise_sd: None if base rewards lie in `reward_range`. Otherwise the scale of their noise.
        binary_rewards: whether the whole reward, bonus included, is always `low` or `high`.
            `noise_sd` is then half the distance between those.
        parameters: the keywords of the model's `start`, which the constructor takes too.
        has_table: whether the bonus is a value of f, and not a formula's.
        bonus_table: what `agents.compiled.bonus_of` takes, under either kind of bonus.

    Examples:
        >>> problem = Problem("delay", [[0, 0.3, 0.6]] * 2, window=3, horizon=100)
        >>> problem
        Problem(increasing delay, n_arms=2, horizon=100, window=3)
        >>> history = problem.history()
        >>> history.advance(0)
        >>> problem.fidelity[[0, 1], history.plays].tolist()  # each arm's next bonus
        [0.0, 0.3]
        >>> tiring = Problem("satiation", n_arms=2, horizon=100, retention=0.5, influence=2)
        >>> tiring.bonuses_along([1, 0, 0, 0]).tolist()[2:]
        [-1.0, -1.5]
    """

    model: str
    fidelity: Floats
    family: str
    window: int | None
    noise_sd: float | None
    binary_rewards: bool
    reward_range: tuple[float, float]
    parameters: dict[str, Any]
    has_table: bool = dataclasses.field(init=False)
    bonus_table: Floats = dataclasses.field(init=False)

    def __init__(
        self,
        model: str | Model,
        fidelity: Any = None,
        family: str | None = None,
        window: int | None = None,
        noise_sd: float | None = None,
        horizon: int | None = None,
        binary_rewards: bool = False,
        *,
        n_arms: int | None = None,
        reward_range: tuple[float, float] | None = None,
        **parameters: Any,
    ) -> None:
        fields, rules = vars(self), model_of(model)
        fields["_rules"], fields["model"] = rules, rules.name
        fields["parameters"] = checked_parameters(
            rules, parameters.pop("parameters", {}) | parameters
        )
        fields["window"] = checked_window(rules, window)
        low, high = fields["reward_range"] = checked_range(reward_range)
        fields["binary_rewards"] = flag("binary_rewards", binary_rewards)
        if binary_rewards and noise_sd is None:
            noise_sd = (high - low) / 2
        fields["noise_sd"] = None if noise_sd is None else positive("noise_sd", noise_sd)

        fields["has_table"] = fidelity is not None
        if self.has_table:
            fields["bonus_table"] = laid_out(fidelity, self.window, n_arms, horizon)
        else:
            fields["bonus_table"] = _formula_table(UNCHANGED)
            fields["n_arms"], fields["horizon"] = sizes_of_formula(n_arms, horizon)
        if not rules.is_built_in or not self.has_table:
            check_model(self)
        if family is None or not self.is_all(one_of("family", family, FAMILIES)):
            family = next(filter(self.is_all, rules.families))
        fields["family"] = rules.family(self, family)

    def __repr__(self) -> str:
        shown = {"n_arms": self.n_arms, "horizon": self.horizon, "window": self.window}
        listed = (f"{k}={v!r}" for k, v in (shown | self._keywords()).items() if v is not None)
        return f"Problem({self.setting}, {', '.join(listed)})"

    def __reduce__(self) -> tuple[Any, ...]:
        # Through the constructor, because a copied array is no longer read-only. What a release
        # could describe keeps that release's form, which enters stored fingerprints.
        if "_original" in vars(self):
            return Problem.normalised, (vars(self)["_original"],)
        model = self.model if self.rules.is_built_in else self.rules
        fidelity = self.fidelity if self.has_table else None
        arguments = model, fidelity, self.family, self.window, self.noise_sd
        if self._keywords() or not self.has_table:
            make = functools.partial(Problem, n_arms=self.n_arms, **self._keywords())
            return make, (*arguments, self.horizon, self.binary_rewards)
        return Problem, (*arguments, None, True) if self.binary_rewards else arguments

    def _keywords(self) -> dict[str, Any]:
        is_default = self.reward_range == UNIT_RANGE
        return self.parameters | ({} if is_default else {"reward_range": self.reward_range})

    @property
    def setting(self) -> str:
        """The family and the model, as in "decreasing loyalty"."""
        return f"{self.family} {self.model}"

    @property
    def rules(self) -> Model:
        """The `Model` object, which says how plays are counted."""
        return vars(self)["_rules"]

    def history(self) -> History:
        """The model's state before the first round, for use in Python and in kernels.

        `history.advance(arm)` records a play. The next play of arm j pays
        `fidelity[j, history.plays[j]]`, or under a formula `history.bonus(j)`.
        """
        vars(self)["_first"] = first = first_history(self)
        return copied(first)

    def planner(self) -> Planner:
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
    def subscription(self) -> bool:
        """Whether the bonus depends on the streak rather than on all plays."""
        return self.model == "subscription"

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
    def stay_cumulative(self) -> Floats:
        """K×(T+1): at [j, t], the total bonus for playing arm j in each of the first t rounds."""
        if self.rules.counts_plays:
            return self.cumulative
        # The history's class changes if a global that its `advance` reads does.
        first, known = self.history(), vars(self).setdefault("_stay_cumulative", {})
        if type(first) not in known:
            known[type(first)] = read_only(running_row_sums(self.rules._stay_bonuses(self, first)))
        return known[type(first)]

    @cached_property
    def average_bonus(self) -> Floats:
        """The bonus a round for staying on each arm. A coupon's is r_j/ρ_j, whatever T is."""
        if self.family == "coupon" and self.rules.counts_plays:
            return read_only(self.thresholds.bonuses / self.thresholds.plays)
        return read_only(self.stay_cumulative[:, -1] / self.horizon)

    def next_bonus(self, counts: Ints, streaks: Ints, **others: Any) -> Floats:
        """What each arm's next play would pay, given an observation or a batch of them."""
        others["counts"], others["streaks"] = counts, streaks
        try:
            if not self.has_table:
                return self._next_by_formula(others)
            plays = self._rules.plays(others)
        except KeyError as missing:
            raise ValueError(
                f"a bonus in the {self.model} model depends on `{missing.args[0]}`; pass the whole "
                "observation"
            ) from None
        try:
            return self.bonus_table[self._arms, plays]
        except IndexError:  # after the last round
            return self.bonus_table[self._arms, np.minimum(plays, self.horizon - 1)]

    def _next_by_formula(self, observation: dict[str, Any]) -> Floats:
        first, shape = self._first, np.shape(observation["counts"])
        parts = [
            np.ascontiguousarray(observation[name], getattr(first, name).dtype).view(np.int64)
            for name in state_fields(first)
            if getattr(first, name).size
        ]
        rows = np.hstack([part.reshape(math.prod(shape[:-1]), -1) for part in parts])
        if rows.shape[1] != packed_size(first):
            raise ValueError("next_bonus needs an observation of this problem's environment")
        return bonuses_in(self.bonus_table, first, rows, self.n_arms).reshape(shape)

    @cached_property
    def _first(self) -> History:
        """A history that is never advanced. `history` renews it, as the rule may have changed."""
        return self.history()

    @cached_property
    def _arms(self) -> Ints:
        return np.arange(self.n_arms)

    def bonuses_along(self, arms: Any) -> Floats:
        """The bonus of each round, if `arms` are played from the first."""
        arms = checked_arms(arms, self.n_arms, (np.size(arms),))
        if len(arms) > self.horizon:
            raise ValueError(f"{len(arms)} rounds are more than the problem's {self.horizon}")
        return bonuses_along(self.bonus_table, self.history(), arms)

    @cached_property
    def bonus_range(self) -> tuple[float, float]:
        """The least and the greatest value of f; or of a formula, on a few fixed sequences."""
        if self.has_table:
            bonuses = self.fidelity[:, : self.max_count]
        else:
            first, sequences = self.history(), probe_sequences(self)
            bonuses = np.hstack([bonuses_along(self.bonus_table, first, s) for s in sequences])
        return float(bonuses.min()), float(bonuses.max())

    @cached_property
    def units(self) -> Units:
        """How `normalised` converts: (`base_offset`, `bonus_offset`, `scale`)."""
        return Units.fitting(self.reward_range, self.bonus_range)

    def normalised(self) -> "Problem":
        """This problem in the paper's units, where `reward_range` and `bonus_range` lie in [0, 1].

        The built-in algorithms play it. Regret in it is this problem's divided by `units.scale`.

        Examples:
            >>> dollars = Problem("loyalty", [[-5, 0], [0, 5]], reward_range=(20, 40))
            >>> dollars.normalised().fidelity.tolist(), dollars.units.scale
            ([[0.0, 0.25], [0.25, 0.5]], 20.0)
        """
        return self if self.units == UNCHANGED else self._normalised

    @cached_property
    def _normalised(self) -> "Problem":
        units, converted = self.units, object.__new__(Problem)
        fields = vars(converted)
        fields |= {
            name: value for name, value in vars(self).items() if name in Problem.__annotations__
        }
        fields |= {"_rules": self.rules, "n_arms": self.n_arms, "horizon": self.horizon}
        fields |= {"_original": self, "units": UNCHANGED}
        fields["reward_range"] = 0.0, units.base(self.reward_range[1])
        fields["noise_sd"] = self.noise_sd and self.noise_sd / units.scale
        fields["binary_rewards"] &= units.bonus_offset == 0 and converted.reward_range == UNIT_RANGE
        if not self.has_table:
            fields["bonus_table"] = _formula_table(units)
            return converted
        fields["bonus_table"] = read_only((self.fidelity - units.bonus_offset) / units.scale)
        # A shift can make a function a step or a coupon, or stop it being one.
        named = () if self.family == "general" else (self.family,)
        family = next(filter(converted.is_all, (*named, *self.rules.families)))
        fields["family"] = self.rules.family(converted, family)
        return converted


def _formula_table(units: Units) -> Floats:
    return read_only(np.array([units.bonus_offset, units.scale]))
