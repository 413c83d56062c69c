"""Delay: n is the number of rounds since the arm was last played, and at most m.

This is the model of recovering, recharging and blocking bandits. A repeat has n = 1, and every arm
counts as played in round 0.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from fidelity_gym._core.checks import Floats, Ints
from fidelity_gym.models.model import Model, Presets
from fidelity_gym.shapes import Linear, Tiers

if TYPE_CHECKING:
    from fidelity_gym.problem import Problem


class Rests(NamedTuple):
    plays: Ints  # for how many rounds each arm has rested, up to m − 1
    memory: Ints  # m

    def advance(self, arm: int) -> None:
        plays, longest_rest = self.plays, self.memory[0] - 1
        for other in range(len(plays)):
            plays[other] = min(plays[other] + 1, longest_rest)
        plays[arm] = 0


class Delay(Model):
    name, History, default_window = "delay", Rests, 5
    n_means = "rounds since the arm was last played"
    caps_plays = True
    presets: ClassVar[Presets] = {
        "increasing": lambda *_: Linear(0.0, 1.0),
        "general": lambda *_: Tiers((0.0, 0.1, 0.2, 1.0, 0.3)),
    }

    def initial_memory(self, problem: "Problem") -> list[Any]:
        return [problem.window]

    def memory_span(self, problem: "Problem") -> int | None:
        return problem.window

    def _stay_bonuses(self, problem: "Problem", first: Any) -> Floats:
        return np.repeat(problem.fidelity[:, :1], problem.horizon, axis=1)  # a repeat has n = 1

    def shown(self, history: Rests) -> dict[str, Ints]:
        return {"delays": history.plays + 1}

    def shown_range(self, problem: "Problem") -> tuple[int, int]:
        return 0, min(problem.window or 0, problem.horizon + 1)

    def plays(self, observation: Mapping[str, Any]) -> Ints:
        return observation["delays"] - 1
