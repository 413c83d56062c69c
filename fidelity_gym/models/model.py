"""What every model answers."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from fidelity_gym._core.checks import Floats, Ints
from fidelity_gym._core.loop import value
from fidelity_gym.shapes import Coupon, Shape

if TYPE_CHECKING:
    from fidelity_gym.problem import Problem

MAX_STEPS = 5 * 10**10
"""The limit on the steps of an exact plan, which is about a minute's work."""

Presets = Mapping[str, Callable[[int, int, int], Shape]]


class Model:
    """A way to count plays, with the exact planner that goes with it. `problem.rules` is one.

    Attributes:
        name: as in `Problem.model`.
        History: the state that a history leaves. It is a NamedTuple of two int64 arrays, all 0
            at first. `plays[j] + 1` is the n that the next play of arm j would count as,
            `memory` is whatever else the model needs, and `advance(arm)` records a play.
        families: the families of f that mean something here, in the order of detection.
        presets: for each family that has an id, (arm, K, plays) -> that arm's default shape.
        notion: `mean` or `periodic`: the adversarial notion that only some models have.
        order_matters: whether bonuses depend on more than how often each arm is played.
        breaks_streaks: whether one play of another arm loses all that an arm has built up.
        default_window: m, if the model has a window.
    """

    name: ClassVar[str]
    History: ClassVar[Any]
    families: ClassVar[tuple[str, ...]] = ("increasing", "decreasing", "coupon", "step", "general")
    presets: ClassVar[Presets]
    notion: ClassVar[str] = "mean"
    order_matters: ClassVar[bool] = True
    breaks_streaks: ClassVar[bool] = False
    default_window: ClassVar[int | None] = None

    def memory_size(self, problem: "Problem") -> int:
        """The length of a history's `memory`."""
        return 0

    def shown(self, history: Any) -> dict[str, Ints]:
        """What an observation holds beside `counts` and `streaks`, as fresh int64 arrays.

        `history` may be a batch, along its arrays' first axes.
        """
        return {}

    def shown_range(self, problem: "Problem") -> tuple[int, int]:
        """The least and the greatest number in `shown`."""
        return 0, problem.horizon

    def features(self, problem: "Problem", shown: Ints) -> Any:
        """An array of `shown`, or a batch of them, as numbers in [0, 1] for a network."""
        return shown / problem.horizon

    def plays(self, observation: Mapping[str, Any]) -> Ints:
        """A history's `plays`, from an observation or a batch of them."""
        raise NotImplementedError

    def family(self, problem: "Problem", detected: str) -> str:
        """The family to report for functions that belong to `detected`."""
        return detected

    def adversarial_notion(self, problem: "Problem") -> str:
        """The headline regret on a table."""
        return self.notion

    def best_arms(self, problem: "Problem", levels: Floats, horizon: int) -> Ints:
        """The best sequence for one row of means, or for a table of `horizon` rows."""
        raise NotImplementedError

    def best_values(self, problem: "Problem", levels: Floats, rounds: Ints) -> Floats:
        """The value of `best_arms` for each horizon in `rounds`."""
        plans = (self.best_arms(problem, levels[:t], t) for t in rounds.tolist())
        return np.array([value(problem, levels, arms) for arms in plans])

    def why_too_costly(self, problem: "Problem", horizon: int, is_table: bool) -> str | None:
        """Why `best_arms` is out of reach, or None if it isn't."""
        raise NotImplementedError

    def planner(self, problem: "Problem") -> Any:
        """See `Problem.planner`."""
        raise NotImplementedError


def past_limit(problem: "Problem", cost: str, steps: int, limit: int = MAX_STEPS) -> str | None:
    if steps <= limit:
        return None
    return (
        f"the exact optimum for this {problem.setting} takes {cost} steps, which at "
        f"n_arms={problem.n_arms}, horizon={problem.horizon} is past the limit of {limit:.0e}; use "
        f"fewer rounds or arms{', or a shorter window' if problem.window else ''}"
    )


def refuse(reason: str | None) -> None:
    if reason:
        raise ValueError(reason)


def preset_bonus(arm: int, n_arms: int) -> float:
    """0.1 on the first arm, rising to 1 on the middle one and those after it.

    Arm 0 has the best base mean, so ignoring fidelity costs linear regret.
    """
    return min(1.0, 0.1 + 1.8 * arm / (n_arms - 1))


def preset_coupon(arm: int, n_arms: int, plays: int) -> Shape:
    return Coupon(5 if arm == 0 else 2 if arm % 2 else 4, preset_bonus(arm, n_arms))
