"""The rule of one round. Everything that pays or scores a fidelity reward calls it."""

from fidelity_gym._checks import Floats, Ints
from fidelity_gym._compile import kernel, unsigned


@kernel
def record_play(
    subscription: bool, fidelity: Floats, counts: Ints, streaks: Ints, previous: int, arm: int
) -> float:
    """Count a play of `arm` after one of `previous`, and return its fidelity reward.

    In the first round, `previous` may be any arm.
    """
    count, streak = counts[arm] + 1, streaks[arm] + 1
    streaks[unsigned(previous)] = 0
    counts[arm], streaks[arm] = count, streak
    return fidelity[arm, unsigned((streak if subscription else count) - 1)]
