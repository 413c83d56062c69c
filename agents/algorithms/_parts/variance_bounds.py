"""An upper confidence bound that follows the variance, for the `blind` and `anytime` agents.

A sample is an array of three sums over some rewards: of 1, of x and of x². Samples add up.
"""

import math

from agents.compiled import Floats, kernel
from fidelity_gym import Problem

COUNT, SUM, SQUARES = 0, 1, 2


def variance_cap(problem: Problem) -> float:
    """Never below 1/4, which also covers what a bonus in [0, 1] adds to the spread."""
    return max(problem.noise_sd or 0.5, 0.5) ** 2


def blind_rounds(problem: Problem) -> float:
    """The `rounds` of a bound on total rewards, which have no prior to steady a small sample."""
    return 4.0 * problem.horizon


@kernel
def record(sample: Floats, reward: float) -> None:
    sample[COUNT] += 1
    sample[SUM] += reward
    sample[SQUARES] += reward * reward


@kernel
def upper_bound(count: float, total: float, squares: float, rounds: float, cap: float) -> float:
    """mean + √(2vx/N), at the level x = y²/(y + 10), where y = max(0, ln(4·rounds/N)).

    The level nears ln(rounds/N) for small samples, and is tuned to be lower for large ones. v is
    the sample's variance, as if 1 + x more rewards had shown the variance `cap`, and is at most
    `cap`. So a sample without spread still has a radius of order x/N.
    """
    if count == 0:
        return math.inf
    y = max(math.log(4 * rounds / count), 0.0)
    mean, level = total / count, y * y / (y + 10)
    variance = min((squares - total * mean + cap * (1 + level)) / count, cap)
    return mean + math.sqrt(2 * max(variance, 0.0) * level / count)


@kernel
def sample_upper_bound(sample: Floats, rounds: float, cap: float) -> float:
    return upper_bound(sample[COUNT], sample[SUM], sample[SQUARES], rounds, cap)


@kernel
def fade(samples: Floats, rounds: float, t: int) -> None:
    """Age each row by `rounds`. At round t, rewards are remembered for about 4·t^(2/3) rounds."""
    kept = math.exp(-rounds / (4 * (t + 1) ** (2 / 3)))
    for row in range(len(samples)):
        for column in range(3):
            samples[row, column] *= kept
