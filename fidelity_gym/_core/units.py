"""From a problem's own units to the paper's, in which base rewards and bonuses lie in [0, 1]."""

from typing import Any, NamedTuple

from fidelity_gym._core.checks import float_array, short_repr
from fidelity_gym._jit import kernel

UNIT_RANGE = 0.0, 1.0
OTHER_UNITS = "; for rewards in other units, give their reward_range=(low, high)"


class Units(NamedTuple):
    """A base reward x becomes (x − `base_offset`)/`scale`, and a bonus likewise.

    Every sequence's total changes alike, so the best plan stays and regret is divided by `scale`.
    """

    base_offset: float = 0.0
    bonus_offset: float = 0.0
    scale: float = 1.0

    @classmethod
    def fitting(
        cls, reward_range: tuple[float, float], bonus_range: tuple[float, float]
    ) -> "Units":
        """The least scale, and then the least shift of the bonuses, that bring both into [0, 1]."""
        (low, high), (least, most) = reward_range, bonus_range
        scale = max(high - low, most - least)
        return cls(low, min(max(most - scale, 0.0), least), scale)

    def base(self, reward: Any) -> Any:
        return (reward - self.base_offset) / self.scale

    def total(self, own_total: Any, rounds: Any) -> Any:
        """A total reward over so many rounds, in the paper's units."""
        return (own_total - rounds * (self.base_offset + self.bonus_offset)) / self.scale

    def own_total(self, total: Any, rounds: Any) -> Any:
        """A total reward over so many rounds, back in the problem's own units."""
        return total * self.scale + rounds * (self.base_offset + self.bonus_offset)


UNCHANGED = Units()


@kernel
def converted(units: Units, base: float, bonus: float) -> tuple[float, float]:
    """A round's base reward and bonus, in the paper's units."""
    return (base - units.base_offset) / units.scale, (bonus - units.bonus_offset) / units.scale


def checked_range(reward_range: Any) -> tuple[float, float]:
    if reward_range is None:
        return UNIT_RANGE
    ends = float_array("reward_range", reward_range, 1).tolist()
    if not (len(ends) == 2 and -1e100 < ends[0] < ends[1] < 1e100):
        raise ValueError(
            "reward_range must be two finite numbers (low, high), with low below high; got "
            f"{short_repr(reward_range)}"
        )
    return ends[0], ends[1]


def spread_over(reward_range: tuple[float, float], shares: Any) -> Any:
    """Numbers in [0, 1], moved to the same places in `reward_range`."""
    low, high = reward_range
    return shares if reward_range == UNIT_RANGE else (low + (high - low) * shares).clip(low, high)
