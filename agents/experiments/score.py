"""What a comparison ranks its agents by: a regret, a lower bound on one, or total reward."""

from typing import NamedTuple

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
