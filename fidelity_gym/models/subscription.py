"""A subscription: n counts the plays of the current streak."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from fidelity_gym._core.checks import Floats, Ints
from fidelity_gym._core.planners.allocations import best_counts
from fidelity_gym._core.planners.runs import RunPlanner, best_streaks, searches
from fidelity_gym.models.model import (
    Model,
    Presets,
    preset_bonus,
    preset_coupon,
    raise_if,
    why_over_limit,
)
from fidelity_gym.shapes import Geometric, Power, Step, Tiers

if TYPE_CHECKING:
    from fidelity_gym.problem import Problem

_STEPS_PER_ARM = 20
"""About what an arm costs the program over streaks in a round, beside the starts it tries."""


class Streaks(NamedTuple):
    plays: Ints  # the current streak, on the last arm, and 0 on the others
    memory: Ints  # the last arm

    def advance(self, arm: int) -> None:
        plays, memory = self.plays, self.memory
        streak = plays[arm] + 1
        plays[memory[0]] = 0
        plays[arm], memory[0] = streak, arm


class Subscription(Model):
    name, History, notion, breaks_streaks = "subscription", Streaks, "periodic", True
    n_means = "length of the current streak"
    counts_plays = caps_plays = True
    presets: ClassVar[Presets] = {
        "increasing": lambda arm, n_arms, _: Power(0.5, preset_bonus(arm, n_arms)),
        "decreasing": lambda *_: Geometric(0.7),
        "coupon": preset_coupon,
        "step": lambda arm, n_arms, _: Step(3, preset_bonus(arm, n_arms)),
        "general": lambda *_: Tiers((0.0, 0.2, 0.6, 1.0, 0.3, 0.0)),
    }

    def memory_size(self, problem: "Problem") -> int:
        return 1

    def _relevant_memory(self, problem: "Problem", plays: Ints, memory: Ints) -> Ints:
        return memory[:, :0]  # the last arm shows in `plays`

    def shown(self, history: Streaks) -> dict[str, Ints]:
        return {}

    def plays(self, observation: Mapping[str, Any]) -> Ints:
        return observation["streaks"]

    def family(self, problem: "Problem", detected: str) -> str:
        return "step" if detected == "increasing" and problem.is_all("step") else detected

    def adversarial_notion(self, problem: "Problem") -> str:
        return "periodic" if problem.family == "decreasing" else "single_arm"

    def best_arms(self, problem: "Problem", levels: Floats, horizon: int) -> Ints:
        if len(levels) == 1 and (problem.is_all("increasing") or problem.is_all("coupon")):
            # One streak of each arm earns what loyalty points would, and nothing earns more.
            return np.repeat(np.arange(problem.n_arms), best_counts(problem, levels[0], horizon))
        return self.best_arms_after(problem, levels, horizon, problem.history(), 0)

    def best_arms_after(
        self, problem: "Problem", levels: Floats, rounds: int, history: Any, played: int
    ) -> Ints:
        raise_if(self.why_too_costly(problem, rounds, len(levels) > 1))
        arms = np.empty(rounds, np.int64)
        best_streaks(problem.cumulative, searches(problem), levels, history.plays, arms)
        return arms

    def why_too_costly(self, problem: "Problem", horizon: int, is_table: bool) -> str | None:
        steps = horizon * searches(problem).starts_per_round(horizon)
        return why_over_limit(
            problem, "K·T·L (f repeats after L plays, or is constant from there)", steps
        )

    def planner(self, problem: "Problem") -> RunPlanner:
        raise_if(self.why_too_costly(problem, problem.horizon, False))
        return RunPlanner(problem.cumulative, searches(problem))

    def plan_steps(self, problem: "Problem", rounds: int, at_most: float) -> float:
        if self.why_too_costly(problem, problem.horizon, False):
            return math.inf
        return rounds * (
            _STEPS_PER_ARM * problem.n_arms + searches(problem).starts_per_round(rounds)
        )
