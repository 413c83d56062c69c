"""The plain data that all layers exchange: runs, what they are scored by, and failures."""

import traceback
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fidelity_gym._core import Floats, Ints

REWARD = "reward"
"""The `notion` that has no comparator: agents are compared by their total reward."""


class Score(NamedTuple):
    """All that tables, figures and files need to know of a notion. The defaults are a regret's.

    Attributes:
        column: the column of the results that holds it.
        sign: times this, less is better.
        bad_tail: the percentile that shows the bad runs.
        heading, label, meaning: for a section of a report, for an axis, and for a new reader.
        is_lower_bound: whether its comparator may fall short of the optimum.
    """

    notion: str
    label: str
    column: str = "regret"
    sign: int = 1
    bad_tail: int = 95
    heading: str = "Final regret"
    meaning: str = "Regret is how much less an agent earns than the comparator, so lower is better."
    is_lower_bound: bool = False

    @classmethod
    def of(cls, notion: str) -> "Score":
        # Not "mean regret", which reads as an average.
        return _SPECIAL.get(notion) or cls(notion, f"regret (notion: {notion})")

    @property
    def is_regret(self) -> bool:
        """Whether it is measured from a comparator."""
        return self.column == "regret"


_SPECIAL = {
    REWARD: Score(
        REWARD,
        "total reward (more is better)",
        column="reward",
        sign=-1,
        bad_tail=5,
        heading="Total reward",
        meaning="Agents are compared by their total reward, so more is better.",
    ),
    "best_found": Score(
        "best_found",
        "regret (notion: best_found)",
        meaning="Regret is how much less an agent earns than the best plan that a search found.",
        is_lower_bound=True,
    ),
}


class Runs(NamedTuple):
    """Finished runs of one agent, with one row for each seed.

    Attributes:
        rewards: the total reward that the agent received.
        curves: the regret up to each of `curve_rounds`. Under the notion "reward", the total
            reward up to each.
        plays: the arm played in each of `play_rounds`, as integers of any width; −1 once a
            wrapper has ended the episode.
        other_regrets: the final regret under each notion after the first.
        instances: the keywords that were drawn for the seed, as JSON.
        bonuses: the total fidelity reward. It is NaN, or None, for runs of releases up to 0.2.
        reward_curves: the total reward up to each of `curve_rounds`, if `curves` is regret and
            the environment is wrapped. It too is NaN, or None, for runs of those releases.
    """

    agent: str
    seeds: Ints
    rewards: Floats
    curves: Floats
    plays: np.ndarray
    other_regrets: Floats | None = None
    instances: np.ndarray | None = None
    bonuses: Floats | None = None
    reward_curves: Floats | None = None

    @classmethod
    def joined(cls, parts: Sequence["Runs"]) -> "Runs":
        """The rows of all `parts`, in order. A column that only some have is filled with NaN."""
        if len(parts) == 1:
            return parts[0]
        agents, *columns = zip(*parts, strict=True)
        lengths = [len(part.seeds) for part in parts]
        return cls(agents[0], *(_concatenated(column, lengths) for column in columns))

    def take(self, rows: np.ndarray | list[Any] | slice) -> "Runs":
        """The runs that an index array or a mask selects."""
        taken: Any = (None if column is None else np.asarray(column)[rows] for column in self[1:])
        return Runs(self.agent, *taken)


def _concatenated(pieces: Sequence[Any], lengths: Sequence[int]) -> Any:
    example = next((piece for piece in pieces if piece is not None), None)
    if example is None:
        return None
    row_shape = np.shape(example)[1:]
    return np.concatenate(
        [
            np.full((length, *row_shape), np.nan) if piece is None else piece
            for piece, length in zip(pieces, lengths, strict=True)
        ]
    )


def join_by_agent(parts: list[Runs]) -> list[Runs]:
    """One `Runs` for each agent. `parts` is emptied, so that no run is held twice for long."""
    by_agent = defaultdict(list)
    for part in sorted(parts, key=lambda part: part.seeds[0]):
        by_agent[part.agent].append(part)
    parts.clear()
    return [Runs.joined(by_agent.pop(agent)) for agent in list(by_agent)]


def renamed(runs: list[Runs], names: Mapping[str, str]) -> list[Runs]:
    """Those of the agents in `names`, under their new names."""
    return [each._replace(agent=names[each.agent]) for each in runs if each.agent in names]


def smallest_integers(arms: np.ndarray) -> np.ndarray:
    """`arms` in the narrowest signed type that holds them, which is usually one byte."""
    return arms.astype(np.min_scalar_type(-1 - int(arms.max(initial=0))))


class Failure(NamedTuple):
    """An error in an agent. `seed` is None if it came in training."""

    agent: str
    seed: int | None
    error: str
    traceback: str

    @classmethod
    def of(cls, agent: str, seed: int | None, error: BaseException) -> "Failure":
        details = "".join(traceback.format_exception(error))
        kind = Declined if isinstance(error, NotImplementedError) else cls
        return kind(agent, seed, f"{type(error).__name__}: {error}", details)


class Declined(Failure):
    """The agent raised NotImplementedError, which tells the benchmark that it can't play."""


class Outcome(NamedTuple):
    """What one task returns: the runs of some agents on some seeds."""

    runs: list[Runs]
    failures: list[Failure]
    seconds: float
    interrupted: bool = False
    changes_rewards: bool = False
