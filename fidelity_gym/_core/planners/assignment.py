"""The best sequence on a table in the loyalty model: assigning rounds to arms."""

import heapq
import math

import numpy as np

from fidelity_gym._core.checks import Floats, Ints
from fidelity_gym._jit import compiled


@compiled
def assign_concave(fidelity: Floats, table: Floats) -> Ints:
    """For decreasing functions: a min-cost flow, by successive shortest paths over the K arms.

    Rounds join one at a time. Each arm has a price between its next and its last bonus, and every
    round sits on an arm that maximises reward plus price. A new round may push others along a
    chain of arms; a heap for each pair of arms knows the round that is cheapest to move.
    """
    horizon, n_arms = table.shape
    arms, counts = np.zeros(horizon, np.int64), np.zeros(n_arms, np.int64)
    prices = fidelity[:, 0].copy()
    # Empty lists, written so that Numba can tell the type of their items.
    heaps = [[(0.0, 0) for _ in range(0)] for _ in range(n_arms * n_arms)]
    costs, settled = np.empty(n_arms), np.empty(n_arms, np.bool_)
    incoming = np.empty(n_arms, np.int64)  # the round that the cheapest chain moves to each arm
    for t in range(horizon):
        for arm in range(n_arms):
            costs[arm], settled[arm], incoming[arm] = -table[t, arm] - prices[arm], False, t
        last, least = 0, np.inf
        while True:
            arm, cost = -1, least
            for other in range(n_arms):
                if not settled[other] and costs[other] < cost:
                    arm, cost = other, costs[other]
            if arm < 0:
                break
            settled[arm] = True
            if cost + prices[arm] - fidelity[arm, counts[arm]] < least:
                last, least = arm, cost + prices[arm] - fidelity[arm, counts[arm]]
            for other in range(n_arms):
                heap = heaps[arm * n_arms + other]
                while len(heap) and arms[heap[0][1]] != arm:
                    heapq.heappop(heap)
                if len(heap) and not settled[other]:
                    through = cost + heap[0][0] + prices[arm] - prices[other]
                    if through < costs[other]:
                        costs[other], incoming[other] = through, heap[0][1]
        for arm in range(n_arms):
            prices[arm] -= max(least - costs[arm], 0.0)
        counts[last] += 1
        moved = -1
        while moved != t:
            moved, arm = incoming[last], last
            last, arms[moved] = arms[moved], arm
            for other in range(n_arms):
                if other != arm:
                    loss = table[moved, arm] - table[moved, other]
                    heapq.heappush(heaps[arm * n_arms + other], (loss, moved))
    return arms


def count_types(horizon: int, n_arms: int) -> int:
    """How many vectors of counts sum to at most `horizon`."""
    return math.comb(horizon + n_arms, n_arms)


def assign_by_types(fidelity: Floats, table: Floats) -> Ints:
    """For any functions: a dynamic program over every vector of counts."""
    horizon, n_arms = table.shape
    # sizes[j, s]: the number of ways to share s plays among j + 1 arms.
    sizes = np.ones((n_arms, horizon + 1), np.int64)
    for arm in range(1, n_arms):
        sizes[arm] = np.cumsum(sizes[arm - 1])
    return _walk_types(fidelity, table, sizes, np.cumsum(sizes[-1]))


@compiled
def _walk_types(fidelity: Floats, table: Floats, sizes: Ints, offsets: Ints) -> Ints:
    """A type is a vector of counts (N_0, …, N_K−1), as in the paper.

    Types are ranked by their partial sums s_j = N_0 + … + N_j, in colexicographic order.

    A type's rank doesn't depend on the round, and taking one play from arm j lowers it by
    sizes[i, s_i − 1] for each i from j to K − 2. So one array of values serves, updated in
    falling order of rank.
    """
    horizon, n_arms = table.shape
    values = np.zeros(sizes[-1, horizon])
    last_arm = np.empty(offsets[horizon], np.int16)
    sums = np.empty(n_arms, np.int64)
    for t in range(1, horizon + 1):
        sums[:] = t
        for rank in range(sizes[-1, t] - 1, -1, -1):
            best, before = -np.inf, rank
            for arm in range(n_arms - 1, -1, -1):
                if sums[arm] == 0:
                    break
                if arm < n_arms - 1:
                    before -= sizes[arm, sums[arm] - 1]
                plays = sums[arm] - (sums[arm - 1] if arm else 0)
                if plays and values[before] + table[t - 1, arm] + fidelity[arm, plays - 1] > best:
                    best = values[before] + table[t - 1, arm] + fidelity[arm, plays - 1]
                    last_arm[offsets[t - 1] + rank] = arm
            values[rank] = best
            lowest = 0
            while sums[lowest] == 0:
                lowest += 1
            sums[: lowest + 1] = sums[lowest] - 1

    rank = int(np.argmax(values))
    sums[-1], left = horizon, rank
    for arm in range(n_arms - 2, -1, -1):
        sums[arm] = 0
        while left >= sizes[arm, sums[arm]]:
            left -= sizes[arm, sums[arm]]
            sums[arm] += 1
    arms = np.empty(horizon, np.int64)
    for t in range(horizon, 0, -1):
        arms[t - 1] = last_arm[offsets[t - 1] + rank]
        for arm in range(arms[t - 1], n_arms - 1):
            sums[arm] -= 1
            rank -= sizes[arm, sums[arm]]
    return arms
