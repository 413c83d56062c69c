"""Loyalty points: n counts all plays of the arm."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from fidelity_gym._core.checks import Floats, Ints
from fidelity_gym._core.planners.allocations import Splitter, best_counts, plan_steps, split_steps
from fidelity_gym._core.planners.assignment import assign_by_types, assign_concave, count_types
from fidelity_gym.models.model import (
    Model,
    Presets,
    preset_bonus,
    preset_coupon,
    raise_if,
    why_over_limit,
)
from fidelity_gym.shapes import Linear, Tiers

if TYPE_CHECKING:
    from fidelity_gym.problem import Problem

_MAX_TYPE_STEPS = 10**8
"""A lower limit for the program over vectors of counts, which stores a choice for each vector."""


class Counts(NamedTuple):
    plays: Ints  # each arm's plays so far
    memory: Ints  # empty

    def advance(self, arm: int) -> None:
        self.plays[arm] += 1


class Loyalty(Model):
    name, History, order_matters = "loyalty", Counts, False
    n_means = "plays of the arm so far"
    counts_plays = caps_plays = True
    families = "increasing", "decreasing", "coupon", "step", "general"
    presets: ClassVar[Presets] = {
        "increasing": lambda arm, n_arms, _: Linear(0.0, preset_bonus(arm, n_arms)),
        "decreasing": lambda *_: Linear(1.0, 0.0),
        "coupon": preset_coupon,
        "general": lambda arm, n_arms, plays: Tiers(
            (0.1, 0.9, 0.0), starts=(1, plays // 5 + 2, plays // 2 + 3)
        ),
    }

    def shown(self, history: Counts) -> dict[str, Ints]:
        return {}

    def plays(self, observation: Mapping[str, Any]) -> Ints:
        return observation["counts"]

    def best_arms(self, problem: "Problem", levels: Floats, horizon: int) -> Ints:
        is_falling = problem.is_all("decreasing")
        if len(levels) > 1:
            assign = assign_concave if is_falling else assign_by_types
            return assign(problem.fidelity, levels)
        counts = best_counts(problem, levels[0], horizon)
        arms = np.repeat(np.arange(problem.n_arms), counts)
        if np.count_nonzero(counts) == 1 or not is_falling:
            return arms
        # Best first, so that each prefix is optimal too.
        gains = [levels[0, j] + problem.fidelity[j, :n] for j, n in enumerate(counts)]
        return arms[np.argsort(-np.concatenate(gains), kind="stable")]

    def best_arms_after(
        self, problem: "Problem", levels: Floats, rounds: int, history: Any, played: int
    ) -> Ints:
        # What is left is a loyalty problem whose functions start where the history stopped.
        left = [f[n : n + rounds] for f, n in zip(problem.fidelity, history.plays, strict=True)]
        rest = type(problem)(self, left)
        raise_if(self.why_too_costly(rest, rounds, len(levels) > 1))
        return self.best_arms(rest, levels, rounds)

    def best_values(self, problem: "Problem", levels: Floats, rounds: Ints) -> Floats:
        if len(levels) > 1:
            return super().best_values(problem, levels, rounds)
        counts = np.array([best_counts(problem, levels[0], t) for t in rounds.tolist()])
        bonuses = problem.cumulative[np.arange(problem.n_arms), counts]
        return np.sum(counts * levels + bonuses, axis=1)

    def why_too_costly(self, problem: "Problem", horizon: int, is_table: bool) -> str | None:
        n_arms = problem.n_arms
        if not is_table:
            has_shortcut = any(map(problem.is_all, ("increasing", "decreasing", "coupon")))
            return None if has_shortcut else _why_no_split(problem, horizon)
        if problem.is_all("decreasing"):
            return why_over_limit(problem, "K²·T", n_arms**2 * horizon)
        steps = n_arms * count_types(horizon, n_arms)
        return why_over_limit(problem, "K·C(T+K, K)", steps, _MAX_TYPE_STEPS)

    def planner(self, problem: "Problem") -> Splitter:
        raise_if(_why_no_split(problem, problem.horizon))
        return Splitter.of(problem)

    def plan_steps(self, problem: "Problem", rounds: int, at_most: float) -> float:
        return math.inf if _why_no_split(problem, problem.horizon) else plan_steps(problem, rounds)


def _why_no_split(problem: "Problem", horizon: int) -> str | None:
    return why_over_limit(problem, "K·T²", split_steps(problem, horizon))
