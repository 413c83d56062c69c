"""The arm with the highest index, for algorithms in which only the played arm's index moves."""

from typing import NamedTuple

import numpy as np

from agents.compiled import Floats, Ints, argmax, kernel, unsigned


class IndexRanking(NamedTuple):
    """No search is needed while the leader's index stays above `runner_up`."""

    indices: Floats
    leader: Ints
    runner_up: Floats  # an upper bound on every other arm's index


def untried_ranking(n_arms: int) -> IndexRanking:
    """Infinite indices, so that every arm is played once first."""
    return IndexRanking(np.full(n_arms, np.inf), np.zeros(1, np.int64), np.full(1, np.inf))


@kernel
def set_index(ranking: IndexRanking, arm: int, index: float) -> None:
    ranking.indices[arm] = index
    if arm != ranking.leader[0]:
        ranking.runner_up[0] = max(ranking.runner_up[0], index)


@kernel
def leader(ranking: IndexRanking, t: int, key: int) -> int:
    """The arm with the highest index. Ties break at random."""
    indices = ranking.indices
    if indices[unsigned(ranking.leader[0])] <= ranking.runner_up[0]:
        best, first, second = 0, -np.inf, -np.inf
        for arm in range(len(indices)):
            second = max(second, min(first, indices[arm]))
            best = arm if indices[arm] > first else best
            first = max(first, indices[arm])
        ranking.leader[0] = best if first > second else argmax(indices, t, key)
        ranking.runner_up[0] = second
    return ranking.leader[0]
