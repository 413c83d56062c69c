"""`batch-ucb`: `ucb` that holds each choice for one coupon period (Theorem 11).

Maximise  mean_j + r_j/ρ_j + √(alpha·ln(KT)/N_j),  with alpha = 2, and play that arm ρ_j times.

Guarantee: O(√(KT ln T) + Σρ_j + ρ̄); see `bounds.batch_ucb`.
Departure: an arm that pays no coupon within the horizon has period 1.

Examples:
    >>> from agents.experiments import compare
    >>> results = compare("SubscriptionCoupon-v0", ["batch-ucb", "random"], 10)
    >>> results.summary()["regret"].round().tolist()
    [46.0, 405.0]
"""

from typing import NamedTuple

from agents.algorithms._parts.batches import Batch, is_batch_over, no_batch, start_batch
from agents.algorithms.paper import ucb
from agents.compiled import Algorithm, Ints, kernel
from fidelity_gym import Problem


class BatchUcb(NamedTuple):
    ucb: ucb.Ucb
    periods: Ints
    batch: Batch


def start(problem: Problem, *, alpha: float = 2.0) -> BatchUcb:
    return BatchUcb(ucb.start(problem, alpha=alpha), problem.thresholds.plays, no_batch())


@kernel
def choose(state: BatchUcb, t: int, key: int) -> int:
    if is_batch_over(state.batch, t):
        arm = ucb.choose(state.ucb, t, key)
        start_batch(state.batch, arm, t, state.periods[arm])
    return state.batch.arm[0]


@kernel
def learn(state: BatchUcb, t: int, arm: int, base: float, reward: float, key: int) -> None:
    ucb.learn(state.ucb, t, arm, base, reward, key)


ALGORITHM = Algorithm("batch-ucb", start, choose, learn, ("coupon subscription",))
