"""Random instances of an id's family."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fidelity_gym import Problem
from fidelity_gym._core import Game
from fidelity_gym.shapes import Coupon, Geometric, Linear, Power, Step, Tiers

Draw = Callable[[np.random.Generator], Mapping[str, Any]]

_TIERS = 5


@dataclass(frozen=True)
class RandomInstances:
    """Draws the `keywords`: for each arm, a mean and a shape of `family`.

    `problem` gives the model and the sizes. The class's name and fields enter stored digests.
    """

    problem: Problem
    family: str
    keywords: tuple[str, ...]

    @classmethod
    def like(cls, game: Game, family: str, given: Collection[str]) -> "RandomInstances":
        """Instances of the same size as `game`, which leave the `given` keywords alone."""
        drawable = ("fidelity",) if game.adversarial else ("fidelity", "means")
        if not (keywords := tuple(name for name in drawable if name not in given)):
            raise ValueError(
                f"random instances have nothing to draw when {' and '.join(drawable)} "
                f"{'is' if game.adversarial else 'are'} given; leave that out"
            )
        return cls(game.problem, family, keywords)

    def __call__(self, rng: np.random.Generator) -> dict[str, Any]:
        n_arms = self.problem.n_arms
        drawn = {
            "fidelity": [self._shape(rng) for _ in range(n_arms)],
            "means": rng.uniform(0.1, 0.9, n_arms),
        }
        return {name: drawn[name] for name in self.keywords}

    def _shape(self, rng: np.random.Generator) -> Any:
        problem, bonus = self.problem, rng.uniform(0.1, 1)
        if self.family == "increasing":
            return Power(rng.uniform(0.25, 1), bonus)
        if self.family == "decreasing":
            # A line over T plays would be flat over the streaks that are worth playing.
            has_short_streaks = problem.rules.breaks_streaks
            return (
                Geometric(rng.uniform(0.5, 0.95), bonus) if has_short_streaks else Linear(bonus, 0)
            )
        if self.family in ("coupon", "step"):
            return (Coupon if self.family == "coupon" else Step)(int(rng.integers(2, 7)), bonus)
        plays = problem.window or (_TIERS if problem.rules.order_matters else problem.horizon)
        starts = np.unique(1 + np.arange(_TIERS) * plays // _TIERS)
        return Tiers(tuple(bonus * rng.random(len(starts))), tuple(starts))
