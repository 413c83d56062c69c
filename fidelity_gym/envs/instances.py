"""The keyword `instances`: a problem that is drawn again at each reset."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fidelity_gym._core.checks import short_repr
from fidelity_gym._core.game import Game
from fidelity_gym._core.random import INSTANCE, seed_key
from fidelity_gym._core.units import spread_over
from fidelity_gym.envs.keywords import make_game
from fidelity_gym.envs.presets import PRESETS
from fidelity_gym.problem import Problem
from fidelity_gym.shapes import Coupon, Geometric, Linear, Power, Step, Tiers

__all__ = [
    "Draw",
    "DrawnInstances",
    "RandomInstances",
    "checked_draw",
    "drawn_keywords",
    "layout",
    "make_game",
]

Draw = Callable[[np.random.Generator], Mapping[str, Any]]

_TIERS = 5


def drawn_keywords(draw: Draw, seed: int, resets: int = 0) -> dict[str, Any]:
    """The keywords of the instance that comes `resets` episodes after `reset(seed=seed)`."""
    key = seed_key(seed, INSTANCE)
    try:
        keywords = draw(np.random.default_rng([key, resets] if resets else key))
    except Exception as error:
        raise ValueError(
            f"instances, on seed {seed}, raised {type(error).__name__}: {error}"
        ) from error
    if not isinstance(keywords, Mapping):
        raise ValueError(f"instances must return a dict of keywords; got {short_repr(keywords)}")
    return dict(keywords)


class Instances:
    """Draws the game of each episode, with the drawn keywords laid over the given `keywords`.

    Attributes:
        example: the game of seed 0, which fixes the spaces and the noise.
        problem: what the problems of all episodes have in common.
    """

    def __init__(self, preset: str, keywords: Mapping[str, Any], draw: Any) -> None:
        if isinstance(draw, str) and draw == "random":
            draw = RandomInstances.like(
                make_game(preset, **keywords), PRESETS[preset].family, keywords
            )
        self.preset, self.keywords, self.draw = preset, keywords, checked_draw(draw)
        drawn = drawn_keywords(draw, 0)
        self.example = make_game(preset, **{**keywords, **drawn})
        self._names, self.problem = set(drawn), common_problem(self.example, drawn)

    def game(self, seed: int, resets: int) -> Game:
        """The game that comes `resets` episodes after `reset(seed=seed)`."""
        drawn = drawn_keywords(self.draw, seed, resets)
        try:
            game = make_game(self.preset, **{**self.keywords, **drawn})
        except ValueError as error:
            raise ValueError(f"in the instance of seed {seed}: {error}") from error
        if set(drawn) != self._names or layout(game) != layout(self.example):
            raise ValueError(
                "the instances of one environment must draw the same keywords each time, and share "
                "the horizon, n_arms, window, noise, reward_range and the shapes of the history; "
                f"seed {seed} drew {short_repr(drawn)}, which differs from seed 0 in these. Make "
                "an environment for each"
            )
        return replace(game, problem=self.problem) if isinstance(self.problem, Problem) else game


class DrawnInstances(Instances):
    """Games that have been drawn already, by seed. They differ in the keywords `drawn`."""

    def __init__(self, games: Mapping[int, Game], drawn: Collection[str]) -> None:
        self._games, self.example = games, next(iter(games.values()))
        self.problem = common_problem(self.example, drawn)

    def game(self, seed: int, resets: int) -> Game:
        game = self._games[seed]
        return replace(game, problem=self.problem) if isinstance(self.problem, Problem) else game


def first_game(
    source: str | Game | Instances, instances: Any, keywords: Mapping[str, Any]
) -> tuple[Game, Instances | None]:
    """An environment's game before its first reset, and what draws the later ones, if anything."""
    if isinstance(source, str) and instances is not None:
        source = Instances(source, keywords, instances)
    if isinstance(source, Instances):
        return source.example, source
    return source if isinstance(source, Game) else make_game(source, **keywords), None


def checked_draw(draw: Any) -> Draw:
    if not callable(draw):
        raise ValueError(
            'instances must be "random", or a function draw(rng) that returns keywords; '
            f"got {short_repr(draw)}"
        )
    return draw


def layout(game: Game) -> tuple[Any, ...]:
    """What the games of one environment must agree in."""
    problem = game.problem
    sizes = problem.horizon, problem.n_arms, problem.window, problem.reward_range
    parts = (np.asarray(part) for part in problem._first) if problem.parameters else ()
    return problem.model, *sizes, game.noise, [(part.shape, part.dtype) for part in parts]


def common_problem(example: Game, drawn: Collection[str]) -> Any:
    """What games like `example` have in common, if they differ in the `drawn` keywords.

    It goes by the keywords, since values may agree in some episodes by chance.
    """
    is_shared = set(drawn) <= {"means", "base_rewards"}
    return example.problem if is_shared else CommonProblem(example.problem)


class CommonProblem:
    """Stands for problems that differ. It gives what they share, and refuses the rest."""

    _SHARED = (
        *("model", "rules", "subscription", "n_arms", "horizon", "window", "max_count"),
        *("noise_sd", "binary_rewards", "reward_range", "has_table"),
    )

    def __init__(self, example: Problem) -> None:
        vars(self).update({name: getattr(example, name) for name in self._SHARED})

    def __repr__(self) -> str:
        return f"<drawn {self.model} problems, n_arms={self.n_arms}, horizon={self.horizon}>"

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in (*dir(Problem), *Problem.__annotations__):
            raise AttributeError(f"a problem has no attribute {name!r}")
        raise ValueError(
            f"problem.{name} differs between instances. A single environment has the episode's "
            "own `problem` after each reset, and a vector environment has `problems` and "
            "next_bonus()"
        )


@dataclass(frozen=True)
class RandomInstances:
    """Draws the `keywords`: for each arm, a mean and a shape of `family`.

    `problem` gives the model and the sizes. The class's name and fields enter stored digests.
    """

    problem: Problem
    family: str
    keywords: tuple[str, ...]

    @classmethod
    def like(cls, game: Game, family: str, given: Mapping[str, Any]) -> "RandomInstances":
        """Instances of the same size as `game`, which leave the `given` keywords alone."""
        can_draw = {"fidelity": game.problem.has_table, "means": not game.adversarial}
        if not (drawable := [name for name in can_draw if can_draw[name]]):
            raise ValueError("random instances draw means and f; for a formula, give a function")
        if not (keywords := tuple(name for name in drawable if given.get(name) is None)):
            raise ValueError(
                f"random instances have nothing to draw when {' and '.join(drawable)} "
                f"{'is' if len(drawable) == 1 else 'are'} given; leave that out"
            )
        return cls(game.problem, family, keywords)

    def __call__(self, rng: np.random.Generator) -> dict[str, Any]:
        n_arms = self.problem.n_arms
        drawn = {
            "fidelity": [self._shape(rng) for _ in range(n_arms)],
            "means": spread_over(self.problem.reward_range, rng.uniform(0.1, 0.9, n_arms)),
        }
        return {name: drawn[name] for name in self.keywords}

    def _shape(self, rng: np.random.Generator) -> Any:
        problem, (low, high) = self.problem, self.problem.reward_range
        bonus = rng.uniform(0.1, 1) * (high - low)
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
