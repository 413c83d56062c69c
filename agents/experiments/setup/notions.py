"""The argument `notion` of a comparison: one or more exact regrets, or total reward."""

from collections.abc import Iterable
from typing import Any

from agents.experiments.records import REWARD
from fidelity_gym._core import Game, short_repr
from fidelity_gym.regret import exact_notion


def listed_notions(notion: Any) -> list[str | None]:
    is_list = isinstance(notion, Iterable) and not isinstance(notion, str)
    listed = list(notion) if is_list else [notion]
    if not listed or not all(isinstance(each, str | None) for each in listed):
        raise ValueError(f"notion must be a name or a list of names; got {short_repr(notion)}")
    if REWARD in listed and set(listed) != {REWARD}:
        raise ValueError(
            f"the notion {REWARD!r} can't be listed with regrets; leave it out, since "
            "results.final always has each run's total reward"
        )
    return listed


def checked_notions(game: Game, notions: Iterable[str | None]) -> tuple[str, ...]:
    if REWARD in notions:
        return (REWARD,)
    try:
        exact = [exact_notion(game.problem, game.adversarial, notion) for notion in notions]
    except ValueError as error:
        if f'"{REWARD}"' in str(error):
            raise
        raise ValueError(f'{error}. The notion "{REWARD}" compares by total reward') from None
    return tuple(dict.fromkeys(exact))
