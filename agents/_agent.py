"""What an agent is, and what makes one."""

from collections.abc import Callable
from typing import Any, Protocol, Self

import gymnasium


class Agent(Protocol):
    """A player for one episode. Any object with these two methods will do.

    Those from `agents.make` also have `name`, the algorithm that was chosen, and `knows_more`,
    which is true if it sees what a learner can't.
    """

    def act(self, observation: Any, /) -> int:
        """Choose an arm."""

    def observe(self, action: int, reward: float, info: dict[str, Any], /) -> None:
        """Learn from the step that `action` led to."""


Factory = Callable[[gymnasium.Env, int], Agent]


class Recipe:
    """An agent and its parameters, checked against one environment: a factory, described.

    Attributes:
        note: what a table must say beside the agent's name, such as the algorithm chosen.
        knows_more: whether it sees what a learner can't.
        fingerprint: changes if something that the name doesn't show does, such as a model file.
        needs_training: whether `trained` has work to do.
    """

    note = ""
    knows_more = False
    fingerprint = ""
    needs_training = False

    def __call__(self, env: gymnasium.Env, seed: int) -> Agent:
        """A fresh agent for one episode."""
        raise NotImplementedError

    def trained(self, progress: bool) -> Self:
        """This recipe, with the work that all seeds share done. The result can be pickled."""
        return self
