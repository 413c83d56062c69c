"""`kl-ucb`: a Bernoulli KL index on base rewards, plus the known fidelity.

An arm's optimistic mean is the largest q with  N·kl(mean, q) ≤ max(0, ln(T/(KN))):  the index of
Garivier and Cappé (2011) at a level that ends at an arm's fair share of the horizon. To it we add
the next bonus under decreasing loyalty, and otherwise the average bonus. In a subscription, each
choice is held for a coupon's period, or under a step for a batch that grows with N.

Guarantee: none is proved for this combination. It holds for any rewards in [0, 1], not only
Bernoulli ones, that the index is an upper confidence bound.
"""

from typing import NamedTuple

from agents.algorithms._batch import Batch, hold, is_over, no_batch
from agents.algorithms._guide import SETTINGS, Guide, batch_length, bonus, guide
from agents.algorithms._ranking import Ranking, leader, rerank, untried
from agents.algorithms._tally import Tally, count, empty_tally, kl_index
from agents.compiled import Algorithm, kernel
from fidelity_gym import Problem


class KlUcb(NamedTuple):
    fair_share: float
    guide: Guide
    tally: Tally
    ranking: Ranking
    batch: Batch


def start(problem: Problem) -> KlUcb:
    n_arms = problem.n_arms
    fair_share = problem.horizon / n_arms
    return KlUcb(fair_share, guide(problem), empty_tally(n_arms), untried(n_arms), no_batch())


@kernel
def choose(state: KlUcb, t: int, key: int) -> int:
    if is_over(state.batch, t):
        arm = leader(state.ranking, t, key)
        hold(state.batch, arm, t, batch_length(state.guide, arm, state.tally.counts[arm]))
    return state.batch.arm[0]


@kernel
def learn(state: KlUcb, t: int, arm: int, base: float, reward: float, key: int) -> None:
    count(state.tally, arm, base)
    if is_over(state.batch, t + 1):
        optimistic = kl_index(state.tally, arm, state.fair_share)
        rerank(state.ranking, arm, optimistic + bonus(state.guide, arm, state.tally.counts[arm]))


ALGORITHM = Algorithm("kl-ucb", start, choose, learn, SETTINGS)
