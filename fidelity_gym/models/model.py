"""The base class of models, whose defaults are right for any way of counting plays."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from fidelity_gym._core.checks import Floats, Ints, checked_arms
from fidelity_gym._core.history import History, bonuses_along, stay_bonuses
from fidelity_gym._core.loop import value
from fidelity_gym._core.planners.inputs import Planner
from fidelity_gym._core.planners.reachable import (
    StatePlanner,
    best_path,
    graph_planner,
    graph_planner_from,
    transition_limit,
)
from fidelity_gym._core.sums import WrongOptimum, are_close, running_row_sums
from fidelity_gym._jit import state_fields
from fidelity_gym.models._start import start_of
from fidelity_gym.shapes import Coupon, Linear, Shape

if TYPE_CHECKING:
    from fidelity_gym.problem import Problem

MAX_STEPS = 5 * 10**10
"""The limit on the steps of an exact plan, which is about a minute's work."""

Presets = Mapping[str, Callable[[int, int, int], Shape]]


class Model:
    """A rule for the bonus. `problem.rules` is one, and `register` adds yours.

    A subclass needs only `name`, and a method `start(self, n_arms, *, parameter=default, ...)`
    that returns the history before the first round. Its keywords become the environment's.

    A history is a NamedTuple of arrays and numbers. Its writeable arrays, of int64 or float64, are
    the state; the rest are parameters. Numba compiles its methods. `advance(arm)` records a play in
    place, and `bonus(arm)` is what the next play pays. In place of `bonus` it may have `plays`,
    each arm's index into f: the next play of arm j then pays `fidelity[j, plays[j]]`, so its n is
    `plays[j] + 1`, and `plays` must stay within 0 … T − 1.

    Every other attribute is optional, and a model that doesn't claim a property is taken not to
    have it.

    Attributes:
        name: as in `Problem.model`. The model "fading" has the id `Fading-v0`.
        History: in place of `start`, the class of a history that has just two int64 arrays:
            `plays`, which starts at 0, and `memory`, which starts as `initial_memory`.
        n_means: what n is, in a few words, for figures.
        presets: for each family that has ids, (arm, K, plays) -> that arm's default shape.
        families: the families of f that mean something here, in the order of detection. By
            default they are those of `presets`, and "general".
        default_window: the default m, if the model takes the keyword `window`. Shapes are then
            laid over m plays, and f is constant from there.
        notion: `mean` or `periodic`: the adversarial notion that only some models have.
        order_matters: False claims that bonuses depend only on how often each arm is played.
        breaks_streaks: True claims that n is the length of the current streak.
        counts_plays: True claims that n is never more than the arm's plays so far, and equals
            them for a player who has played nothing else (up to m, under a window). Staying on
            an arm then earns F(T), and under increasing functions some single arm is best.
        caps_plays: True claims that replacing any `plays[j]` by min(plays[j], c) changes, from
            then on, neither min(plays[j], c), nor the other arms' `plays`, nor `memory`. Planners
            then merge states past the n from which f_j is constant. It holds for counts that only
            rise or reset, and not for points that decay.

    The last three claims are about `plays`. All are tested on a few sequences when a problem is
    made, and each comparator's plan is played through the rule.
    """

    name: ClassVar[str]
    History: ClassVar[Any]
    n_means: ClassVar[str] = ""
    presets: ClassVar[Presets] = {"general": lambda *_: Linear(0.0, 1.0, over=10)}
    families: ClassVar[tuple[str, ...]] = ("general",)
    default_window: ClassVar[int | None] = None
    notion: ClassVar[str] = "mean"
    order_matters: ClassVar[bool] = True
    breaks_streaks: ClassVar[bool] = False
    counts_plays: ClassVar[bool] = False
    caps_plays: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        """Every model has a general id, which takes any function."""
        if "general" not in cls.presets:
            cls.presets = {**cls.presets, **Model.presets}
        special = (family for family in (*cls.families, *cls.presets) if family != "general")
        cls.families = (*dict.fromkeys(special), "general")

    @property
    def is_built_in(self) -> bool:
        """Whether this is one of the four models that have exact methods and tests of their own."""
        return type(self).__module__ == f"fidelity_gym.models.{self.name}" and not start_of(self)

    # The state

    def memory_size(self, problem: "Problem") -> int:
        """The length of a history's `memory`."""
        return 0

    def initial_memory(self, problem: "Problem") -> Sequence[int] | Ints:
        """`memory` before the first round: by default, `memory_size` zeros.

        This is also the way to hand a parameter, such as `problem.window`, to `advance`.
        """
        return np.zeros(self.memory_size(problem), np.int64)

    def memory_span(self, problem: "Problem") -> int | None:
        """m, if the next bonuses depend only on the arms of the last m rounds."""
        return None

    def depends_on_order(self, problem: "Problem") -> bool:
        """`order_matters`, for one problem."""
        return self.order_matters

    def _relevant_memory(self, problem: "Problem", plays: Ints, memory: Ints) -> Ints:
        """What tells apart the futures of a batch of packed states, beside their `plays`."""
        return memory

    def _stay_bonuses(self, problem: "Problem", first: History) -> Floats:
        """K×T: the bonus of each round, for a player who stays on one arm."""
        return stay_bonuses(problem.bonus_table, first, problem.n_arms, problem.horizon)

    # The observation

    def shown(self, history: Any) -> dict[str, Any]:
        """What an observation holds beside `counts` and `streaks`, as fresh arrays.

        By default that is the state's arrays, under their names. `history` may be a batch, along
        the first axes of those arrays.
        """
        arrays = ((name, getattr(history, name)) for name in state_fields(history))
        return {name: array.copy() for name, array in arrays if array.size}

    def shown_range(self, problem: "Problem") -> tuple[int, int]:
        """The least and the greatest number in `shown`: in `plays`, and under names of its own."""
        return 0, problem.horizon

    def features(self, problem: "Problem", shown: Ints) -> Any:
        """An array of `shown`, or a batch of them, as numbers in [0, 1] for a network."""
        low, high = self.shown_range(problem)
        return (shown - low) / max(high - low, 1)

    def plays(self, observation: Mapping[str, Any]) -> Ints:
        """A history's `plays`, from an observation or a batch of them."""
        return observation["plays"]

    # The setting

    def family(self, problem: "Problem", detected: str) -> str:
        """The family to report for functions that belong to `detected`."""
        return detected

    def adversarial_notion(self, problem: "Problem") -> str:
        """The headline regret on a table."""
        return self.notion

    # The optimum. By default it comes from a dynamic program over all reachable states.

    def best_arms(self, problem: "Problem", levels: Floats, horizon: int) -> Ints:
        """The best sequence. `levels` is one row of means, or a table of `horizon` rows."""
        planner = _general_planner(problem, horizon)
        return _solve(problem, planner, problem.history(), levels, horizon)[1]

    def best_arms_after(
        self, problem: "Problem", levels: Floats, rounds: int, history: History, played: int
    ) -> Ints:
        """The best `rounds` plays to follow `history`, the result of `played` rounds.

        `levels` is one row of means, or the table of those `rounds` rounds.
        """
        planner = graph_planner_from(problem, history, rounds)
        if planner is None:
            raise ValueError(_too_many_states(problem, rounds))
        return _solve(problem, planner, history, levels, rounds)[1]

    def best_values(self, problem: "Problem", levels: Floats, rounds: Ints) -> Floats:
        """The value of `best_arms` for each horizon in the rising `rounds`."""
        if type(self).best_arms is not Model.best_arms:
            plans = (checked_plan(problem, levels[:t], t) for t in rounds.tolist())
            return np.array([value(problem, levels, arms) for arms in plans])
        planner, horizon = _general_planner(problem, int(rounds[-1])), int(rounds[-1])
        increments = _solve(problem, planner, problem.history(), levels, horizon, False)[0]
        return running_row_sums(increments[None])[0, rounds]

    def why_too_costly(self, problem: "Problem", horizon: int, is_table: bool) -> str | None:
        """Why `best_arms` is out of reach, or None if it isn't."""
        return None if graph_planner(problem, horizon) else _too_many_states(problem, horizon)

    def planner(self, problem: "Problem") -> Planner:
        """See `Problem.planner`."""
        return _general_planner(problem, problem.horizon)

    def plan_steps(self, problem: "Problem", rounds: int, at_most: float) -> float:
        """See `Problem.plan_steps`."""
        planner = graph_planner(problem, problem.horizon, at_most / rounds)
        return planner.states.successors.size * rounds if planner else math.inf


def _general_planner(problem: "Problem", horizon: int) -> StatePlanner:
    planner = graph_planner(problem, horizon)
    if planner is None:
        raise ValueError(_too_many_states(problem, horizon))
    return planner


def _solve(
    problem: "Problem",
    planner: StatePlanner,
    first: History,
    levels: Floats,
    rounds: int,
    needs_arms: bool = True,
) -> tuple[Floats, Ints]:
    """What each round adds to the optimum, and the best sequence if it is needed."""
    is_checked = not problem.rules.is_built_in
    increments, arms = np.empty(rounds), np.empty(rounds * (needs_arms or is_checked), np.int64)
    best_path(planner, levels, 0, increments, arms)
    if is_checked:
        check_value(problem, levels, arms, increments.sum(), first)
    return increments, arms


def check_value(
    problem: "Problem", levels: Floats, arms: Ints, claimed: float, first: History | None = None
) -> None:
    """Play a comparator's plan through the rule, and refuse a value that it doesn't earn."""
    rounds = np.arange(len(arms)) if len(levels) > 1 else 0
    bonuses = bonuses_along(problem.bonus_table, first or problem.history(), arms)
    paid = levels[rounds, arms] + bonuses
    if not are_close(paid.sum(), claimed, np.abs(paid).sum()):
        raise WrongOptimum(
            f"the best plan for the {problem.model} model should earn {claimed:.10g}, and its rule "
            f"pays {paid.sum():.10g}; remove any claim that fails late in an episode, and check "
            "any best_values of its own"
        )


def checked_plan(problem: "Problem", levels: Floats, horizon: int) -> Ints:
    """`best_arms`, which a user's model may have overridden."""
    arms = problem.rules.best_arms(problem, levels, horizon)
    return checked_plays(problem, "best_arms", arms, horizon)


def checked_plays(problem: "Problem", method: str, arms: Any, rounds: int) -> Ints:
    if problem.rules.is_built_in:
        return arms
    try:
        return checked_arms(arms, problem.n_arms, (rounds,))
    except ValueError as error:
        raise ValueError(
            f"{type(problem.rules).__name__}.{method} must return an arm for each of the {rounds} "
            f"rounds that it is asked for: {error}"
        ) from None


def _too_many_states(problem: "Problem", horizon: int) -> str:
    limit = transition_limit(problem, horizon) // problem.n_arms
    reason = _too_costly(problem, "a search of every reachable state", f"{limit:,} states")
    if problem.rules.is_built_in or not problem.has_table:
        return reason
    return f"{reason}, or have the model's advance cap `plays` and `memory` at lower values"


def why_over_limit(problem: "Problem", cost: str, steps: int, limit: int = MAX_STEPS) -> str | None:
    """The reason to refuse an optimum that takes `steps`, whose formula is `cost`; or None."""
    return None if steps <= limit else _too_costly(problem, f"{cost} steps", f"{limit:.0e}")


def _too_costly(problem: "Problem", cost: str, limit: str) -> str:
    return (
        f"the exact optimum for this {problem.setting} takes {cost}, which at "
        f"n_arms={problem.n_arms}, horizon={problem.horizon} is past the limit of {limit}; use "
        'notion="best_found" for regret against the best plan that a search finds, or '
        'notion="reward" for total reward, or use fewer rounds or arms'
        f"{', or a shorter window' if problem.window else ''}"
    )


def raise_if(reason: str | None) -> None:
    """Raise ValueError if there is a reason."""
    if reason:
        raise ValueError(reason)


def preset_bonus(arm: int, n_arms: int) -> float:
    """0.1 on the first arm, rising to 1 on the middle one and those after it.

    Arm 0 has the best base mean, so ignoring fidelity costs linear regret.
    """
    return min(1.0, 0.1 + 1.8 * arm / (n_arms - 1))


def preset_coupon(arm: int, n_arms: int, plays: int) -> Shape:
    """A coupon every 5 plays on the first arm, and every 2 or 4 on the others in turn."""
    period = 5 if arm == 0 else (4, 2)[arm % 2]
    return Coupon(period, preset_bonus(arm, n_arms))
