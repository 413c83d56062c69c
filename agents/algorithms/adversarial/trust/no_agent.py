"""What `trust` holds in place of a safe agent if it has none. It never gets to play."""

from typing import Any, NamedTuple

from agents.compiled import kernel, learn_nothing


class NoAgent(NamedTuple):
    unused: int = 0


@kernel
def take_over(state: NoAgent, history: Any, t: int) -> None:
    pass


@kernel
def choose(state: NoAgent, t: int, key: int) -> int:
    return -1


learn = learn_nothing
