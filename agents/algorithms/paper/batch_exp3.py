"""`batch-exp3`: EXP3 that holds each draw for a batch (Theorems 8 and 12).

Draw from p_j = (1 − γ)·w_j/Σw + γ/K and hold the arm for τ rounds. Then multiply its weight by
exp(γx/(K·p_j)), where x is half the batch's average of base reward plus average bonus, and
γ = min(1, √(τK ln K/((e − 1)T))) (Auer et al., 2002).

For an m-step function, τ = max(m + 1, ⌈(4m²T/(7K ln K))^(1/3)⌉), after Arora, Dekel and Tewari
(2012). For coupons, τ = ρ̄, the periods' least common multiple.

For coupons, the remarks of section 8.3 are options. `batches="own"` holds arm j for ρ_j rounds
(γ then uses the mean period), and `max_period` ignores any coupon with a longer period. The paper
proves nothing for either. "own" can do worse than random play, since long periods take most rounds.

Departures, of which `batches="common"` turns off the last two:

- A batch is credited with r_j·ρ̄/ρ_j, where the paper adds r_j once.
- A coupon whose period alone would make γ = 1 is ignored.
- If ρ̄ is still so long that the bound exceeds 2T, `batches` is "equal". τ then minimises the bound
  plus the coupons that batches of τ may miss. That sum is O((K ln K)^(1/3)·T^(2/3)) for any ρ_j.

Guarantee: O((mK ln K)^(1/3)·T^(2/3)) for a step, and O(√(ρ̄KT ln K)) for coupons; see
`bounds.batch_exp3_coupon`.
Revision 2: if ρ̄ is too long, batches are "equal". Revision 1 took "own".

Examples:
    >>> from agents.experiments import compare
    >>> results = compare("SubscriptionCouponAdversarial-v0", ["batch-exp3", "random"], 10)
    >>> results.summary()["regret"].round().tolist()
    [209.0, 400.0]
"""

import math
from typing import NamedTuple

import numpy as np

from agents.algorithms._parts.batches import (
    Batch,
    batch_average_if_over,
    is_batch_over,
    no_batch,
    start_batch,
)
from agents.algorithms._parts.exponential_weights import (
    ExponentialWeights,
    add_weighted_loss,
    draw,
    equal_weights,
)
from agents.compiled import Algorithm, Floats, Ints, kernel, one_of, read_only, whole
from fidelity_gym import Problem


class BatchExp3(NamedTuple):
    offsets: Floats
    lengths: Ints  # τ, for each arm
    weights: ExponentialWeights
    batch: Batch
    total: Floats  # of the batch's base rewards


def start(
    problem: Problem, *, batches: str | None = None, max_period: int | None = None
) -> BatchExp3:
    n_arms, horizon = problem.n_arms, problem.horizon
    too_long = (math.e - 1) * horizon / (n_arms * math.log(n_arms))  # the τ at which γ = 1
    offsets, periods = problem.average_bonus, problem.thresholds.plays
    if problem.is_all("coupon"):
        if max_period is None:
            max_period = math.ceil(too_long) - 1 if batches != "common" else horizon
        kept = periods <= whole("max_period", max_period, 0)
        offsets, lengths = offsets * kept, np.where(kept, periods, 1)
        common = min(math.lcm(*lengths.tolist()), horizon)
        if batches is None:
            # The bound's leading term is 4(e − 1)γT, with γ² = ρ̄/too_long.
            batches = "common" if common < too_long / (2 * (math.e - 1)) ** 2 else "equal"
        if one_of("batches", batches, ("common", "equal", "own")) == "common":
            lengths[:] = common
        elif batches == "equal":
            lengths[:] = _best_length(lengths, offsets, horizon, too_long)
    elif (batches, max_period) != (None, None):
        raise ValueError("batches and max_period are for coupons; leave them out for a step")
    else:
        m = int(periods.max()) - 1
        length = (4 * m**2 * horizon / (7 * n_arms * math.log(n_arms))) ** (1 / 3)
        lengths = np.full(n_arms, max(math.ceil(length), m + 1))
    gamma = min(1.0, math.sqrt(lengths.mean() / too_long))
    weights = equal_weights(n_arms, gamma / n_arms, gamma)
    return BatchExp3(read_only(offsets), read_only(lengths), weights, no_batch(), np.zeros(1))


def _best_length(periods: Ints, rates: Floats, horizon: int, too_long: float) -> int:
    """The τ that minimises the bound plus the bonus lost in each batch's unfinished last period."""
    lengths, missed = np.arange(1, horizon + 1), np.zeros(horizon)
    for period, rate in zip(periods, rates, strict=True):
        missed = np.maximum(missed, rate * (lengths % period) / lengths)
    return 1 + int(np.argmin(4 * (math.e - 1) * np.sqrt(lengths / too_long) + missed))


@kernel
def choose(state: BatchExp3, t: int, key: int) -> int:
    if is_batch_over(state.batch, t):
        arm = draw(state.weights, t, key)
        start_batch(state.batch, arm, t, state.lengths[arm])
    return state.batch.arm[0]


@kernel
def learn(state: BatchExp3, t: int, arm: int, base: float, reward: float, key: int) -> None:
    average = batch_average_if_over(state.batch, state.total, t, base)
    if not math.isnan(average):
        add_weighted_loss(state.weights, arm, -(average + state.offsets[arm]) / 2)


ALGORITHM = Algorithm(
    "batch-exp3",
    start,
    choose,
    learn,
    ("coupon subscription", "step subscription"),
    unit_rewards=True,
    revision=2,
)
