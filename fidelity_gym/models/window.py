"""A window: n counts the plays of the arm among the last m rounds, this one included."""

import functools
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from fidelity_gym._core.checks import Floats, Ints
from fidelity_gym._core.planners.windows import WindowPlanner, best_windows, state_of
from fidelity_gym._core.sums import running_row_sums
from fidelity_gym.models.loyalty import Loyalty
from fidelity_gym.models.model import Model, Presets, preset_bonus, raise_if, why_over_limit
from fidelity_gym.shapes import Linear, Tiers

if TYPE_CHECKING:
    from fidelity_gym.problem import Problem

_MAX_TRANSITIONS = 10**7
_LOYALTY = Loyalty()


class Recent(NamedTuple):
    plays: Ints  # among the last m − 1 rounds
    memory: Ints  # the next slot to write, then a ring buffer of m slots: 1 + arm, or 0 if empty

    def advance(self, arm: int) -> None:
        plays, memory = self.plays, self.memory
        slot = memory[0] + 1
        plays[arm] += 1
        memory[slot] = 1 + arm
        memory[0] = slot = slot if slot < len(memory) - 1 else 0
        oldest = memory[1 + slot]
        if oldest:
            plays[oldest - 1] -= 1
            memory[1 + slot] = 0


class Window(Model):
    name, History, default_window = "window", Recent, 5
    n_means = "plays of the arm in the last m rounds"
    counts_plays = True
    presets: ClassVar[Presets] = {
        "increasing": lambda arm, n_arms, _: Linear(0.0, preset_bonus(arm, n_arms)),
        "decreasing": lambda *_: Linear(1.0, 0.0),
        "general": lambda *_: Tiers((0.1, 0.5, 1.0, 0.2, 0.0)),
    }

    def memory_size(self, problem: "Problem") -> int:
        return 1 + _window(problem)

    def memory_span(self, problem: "Problem") -> int | None:
        return problem.window

    def depends_on_order(self, problem: "Problem") -> bool:
        return _window(problem) < problem.horizon

    def _relevant_memory(self, problem: "Problem", plays: Ints, memory: Ints) -> Ints:
        # The same wherever the ring buffer starts.
        recent = self.shown(Recent(plays, memory))["recent"]
        return recent if self.depends_on_order(problem) else recent[:, :0]

    def shown(self, history: Recent) -> dict[str, Ints]:
        memory = history.memory
        if memory.ndim == 1:
            order, arms = _lookups(len(memory), memory.item(0), len(history.plays))
            return {"recent": arms[memory[order]]}
        order = _oldest_first(memory.shape[1] - 1, memory[:, :1])
        return {"recent": np.take_along_axis(memory, order, 1) - 1}

    def shown_range(self, problem: "Problem") -> tuple[int, int]:
        return -1, problem.n_arms - 1

    def features(self, problem: "Problem", shown: Ints) -> Any:
        one_hot = shown[..., -problem.horizon :, None] == np.arange(problem.n_arms)
        return one_hot.reshape(*shown.shape[:-1], -1)

    def plays(self, observation: Mapping[str, Any]) -> Ints:
        arms = np.arange(np.shape(observation["counts"])[-1])
        return np.sum(np.asarray(observation["recent"])[..., None] == arms, axis=-2)

    def best_arms(self, problem: "Problem", levels: Floats, horizon: int) -> Ints:
        if _is_loyalty(problem, horizon, len(levels) > 1):
            return _LOYALTY.best_arms(problem, levels, horizon)
        return _solve(problem, levels, horizon, np.empty(horizon, np.int64))[1]

    def best_arms_after(
        self, problem: "Problem", levels: Floats, rounds: int, history: Any, played: int
    ) -> Ints:
        n_arms, window = problem.n_arms, _window(problem)
        if window >= played + rounds:
            return _LOYALTY.best_arms_after(problem, levels, rounds, history, played)
        arms = np.empty(rounds, np.int64)
        if len(levels) == 1:
            _planner(problem, rounds).plan_ahead(history, levels[0], arms)
            return arms
        raise_if(_why_too_many_states(problem, n_arms, rounds))
        fidelity = np.array(problem.fidelity[:, :window])
        first, known = state_of(history.memory, np.arange(n_arms), n_arms)
        best_windows(fidelity, np.array(levels), first, known, np.empty(rounds), arms)
        return arms

    def best_values(self, problem: "Problem", levels: Floats, rounds: Ints) -> Floats:
        if _is_loyalty(problem, rounds[-1], len(levels) > 1):
            return _LOYALTY.best_values(problem, levels, rounds)
        value_increments = _solve(problem, levels, rounds[-1], np.empty(0, np.int64))[0]
        return running_row_sums(value_increments[None])[0, rounds]

    def why_too_costly(self, problem: "Problem", horizon: int, is_table: bool) -> str | None:
        if _is_loyalty(problem, horizon, is_table):
            return _LOYALTY.why_too_costly(problem, horizon, is_table)
        return _why_too_many_states(problem, _useful_arms(problem, is_table), horizon)

    def planner(self, problem: "Problem") -> Any:
        if _window(problem) >= problem.horizon:
            return _LOYALTY.planner(problem)
        return _planner(problem, problem.horizon)

    def plan_steps(self, problem: "Problem", rounds: int, at_most: float) -> float:
        if _window(problem) >= problem.horizon:
            return _LOYALTY.plan_steps(problem, rounds, at_most)
        if _why_too_many_states(problem, _planned_arms(problem), problem.horizon):
            return math.inf
        return _transitions(problem, _planned_arms(problem)) * (rounds + _window(problem) ** 2)


def _planner(problem: "Problem", rounds: int) -> WindowPlanner:
    raise_if(_why_too_many_states(problem, _planned_arms(problem), rounds))
    return WindowPlanner(problem.fidelity, _window(problem), _useful_arms(problem, False))


def _planned_arms(problem: "Problem") -> int:
    """The useful arms, and one that stands for all the others in a history."""
    return min(_useful_arms(problem, False) + 1, problem.n_arms)


def _transitions(problem: "Problem", n_arms: int) -> int:
    return n_arms ** min(max(_window(problem), 2), 64)


def _oldest_first(slots: int, free: Any) -> Ints:
    return 1 + (free + np.arange(1, slots)) % slots


@functools.lru_cache(maxsize=16)
def _lookups(size: int, free: int, n_arms: int) -> tuple[Ints, Ints]:
    """The slots from oldest to newest, and the arm of each entry. Looking up beats subtracting."""
    return _oldest_first(size - 1, free), np.arange(-1, n_arms, dtype=np.int64)


def _window(problem: "Problem") -> int:
    """m."""
    assert problem.window is not None
    return problem.window


def _is_loyalty(problem: "Problem", horizon: int, is_table: bool) -> bool:
    """Whether loyalty points have the same optimum: if nothing is forgotten, or one arm is best."""
    return _window(problem) >= horizon or (not is_table and problem.is_all("increasing"))


def _useful_arms(problem: "Problem", is_table: bool) -> int:
    """How many arms an optimum can need. On means, a decreasing f needs only 2m − 1.

    Take the 2m − 1 with the best first plays. One of them is absent from the m − 1 rounds on either
    side of any other arm's play, and can replace that play.
    """
    is_pruned = not is_table and problem.is_all("decreasing")
    return min(problem.n_arms, 2 * _window(problem) - 1) if is_pruned else problem.n_arms


def _why_too_many_states(problem: "Problem", n_arms: int, horizon: int) -> str | None:
    transitions = _transitions(problem, n_arms)
    return why_over_limit(problem, "K^m", transitions, _MAX_TRANSITIONS) or why_over_limit(
        problem, "K^m·T", transitions * horizon
    )


def _solve(problem: "Problem", levels: Floats, horizon: int, arms: Ints) -> tuple[Floats, Ints]:
    """What each round adds to the optimum; and the best sequence, unless `arms` is empty."""
    ranked = np.argsort(-levels[0] - problem.fidelity[:, 0], kind="stable")
    kept, window = np.sort(ranked[: _useful_arms(problem, len(levels) > 1)]), _window(problem)
    fidelity = np.ascontiguousarray(problem.fidelity[kept, :window])
    value_increments = np.empty(horizon)
    best_windows(fidelity, levels.take(kept, axis=1), 0, 0, value_increments, arms)
    return value_increments, kept[arms]
