"""`ucb`: UCB on base rewards, offset by each arm's average bonus (Theorems 1 and 4).

Play each arm once, then maximise  mean_j + offset_j + √(alpha·ln(KT)/N_j),  with alpha = 2 and
offset_j = F_j(T)/T, or r_j/ρ_j for coupons. Unclipped noise of sd σ multiplies the root by 2σ.

Guarantee: O(Σ ln T/Δ²) under increasing loyalty and O(√(KT ln T)) under loyalty coupons; see
`bounds.ucb_increasing` and `bounds.ucb_coupon`. Elsewhere it runs without one. Theorem 1 also
claims a worst case of Õ(T^(2/3)), but on equal arms the regret is linear; see docs/paper.md.
Departure: Theorem 4 allows any standard UCB, so we use that of Theorem 1 there too.

Examples:
    >>> from agents.experiments import compare
    >>> results = compare("LoyaltyCoupon-v0", ["ucb", "random"], 10)
    >>> results.summary()["regret"].round().tolist()
    [51.0, 241.0]
"""

import math
from typing import NamedTuple

import numpy as np

from agents.algorithms._parts.arm_stats import ArmStats, empty_stats, noise_scale
from agents.algorithms._parts.index_ranking import IndexRanking, leader, set_index, untried_ranking
from agents.compiled import Algorithm, Floats, kernel, positive, read_only, unsigned
from fidelity_gym import Problem


class Ucb(NamedTuple):
    radii: Floats  # √(alpha·ln(KT)/N), for N = 1, 2, …
    offsets: Floats
    stats: ArmStats
    ranking: IndexRanking


def start(problem: Problem, *, alpha: float = 2.0) -> Ucb:
    level = positive("alpha", alpha) * math.log(problem.n_arms * problem.horizon)
    level *= noise_scale(problem) ** 2
    radii = read_only(np.sqrt(level / np.arange(1, problem.horizon + 1)))
    return Ucb(
        radii, problem.average_bonus, empty_stats(problem.n_arms), untried_ranking(problem.n_arms)
    )


@kernel
def choose(state: Ucb, t: int, key: int) -> int:
    return leader(state.ranking, t, key)


@kernel
def learn(state: Ucb, t: int, arm: int, base: float, reward: float, key: int) -> None:
    j = unsigned(arm)
    plays, total = state.stats.counts[j], state.stats.sums[j] + base
    state.stats.counts[j], state.stats.sums[j] = plays + 1, total
    index = total / (plays + 1) + state.offsets[j] + state.radii[unsigned(plays)]
    set_index(state.ranking, arm, index)


ALGORITHM = Algorithm("ucb", start, choose, learn, needs_table=False)
