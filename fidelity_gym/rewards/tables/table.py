"""The result of reading a table."""

import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from fidelity_gym._core.checks import Floats


@dataclass(frozen=True, eq=False)
class RewardTable:
    """Base rewards, a row a round and a column an arm. `load_rewards` makes one.

    Attributes:
        values: The T×K rewards: float64, finite and read-only, in their own units.
        names: The K arms' names; "arm 0", "arm 1", … where the source has none.
        left_out: Notes on the columns, titles and rows that were dropped.
        assumed: Notes on what the source left open, such as its code page.
    """

    values: Floats
    names: tuple[str, ...]
    left_out: tuple[str, ...] = ()
    assumed: tuple[str, ...] = ()

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.values, dtype=dtype, copy=copy)

    def describe(self) -> str:
        """A few lines by which a user can check that the table was read as they meant."""
        rounds, arms = self.values.shape
        low, high = self.values.min(), self.values.max()
        lines = [
            f"{rounds:,} rounds of {arms:,} arms, with rewards from {low:g} to {high:g}",
            f"Arms: {', '.join(self.names)}",
            *(f"Left out: {note}" for note in _fewer(self.left_out)),
            *(f"Assumed: {note}" for note in self.assumed),
        ]
        return "\n".join(textwrap.shorten(line, 160, placeholder=" …") for line in lines)


def _fewer(notes: tuple[str, ...]) -> list[str]:
    """The first two notes for each reason, which stands in brackets, and a count of the rest."""
    alike: dict[str, list[str]] = {}
    for note in notes:
        reason = note.rpartition(" (")[2].partition(",")[0] if " (" in note else ""
        alike.setdefault(reason, []).append(note)
    return [
        f"{note} and {len(group) - 2:,} more" if i and len(group) > 2 else note
        for group in alike.values()
        for i, note in enumerate(group[:2])
    ]
