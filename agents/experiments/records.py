"""What playing gives: finished runs, and failures."""

import traceback
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fidelity_gym._core import Floats, Ints


class Runs(NamedTuple):
    """Finished runs of one agent, a row a seed."""

    agent: str
    seeds: Ints
    rewards: Floats
    curves: Floats
    plays: Ints
    other_regrets: Floats | None = None  # at the end, under each notion after the first
    instances: Any = None  # the keywords that were drawn, as JSON

    @classmethod
    def joined(cls, parts: Sequence["Runs"]) -> "Runs":
        agents, *columns = zip(*parts, strict=True)
        whole: Any = (None if each[0] is None else np.concatenate(each) for each in columns)
        return cls(agents[0], *whole)

    def take(self, rows: Any) -> "Runs":
        taken: Any = (None if column is None else np.asarray(column)[rows] for column in self[1:])
        return Runs(self.agent, *taken)


class Failure(NamedTuple):
    """An error in an agent. `seed` is None if it came in training."""

    agent: str
    seed: int | None
    error: str
    traceback: str

    @classmethod
    def of(cls, agent: str, seed: int | None, error: BaseException) -> "Failure":
        details = "".join(traceback.format_exception(error))
        return cls(agent, seed, f"{type(error).__name__}: {error}", details)


class Outcome(NamedTuple):
    runs: list[Runs]
    failures: list[Failure]
    seconds: float
    interrupted: bool = False
