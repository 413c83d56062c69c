"""`kl-ucb:lookahead=true`: an index that depends on the R rounds that are left.

The index is the optimistic mean of `_parts/posterior.py`, plus a value for the bonus:

- A falling bonus counts as the average of its values now and R/(K − 1) plays later. If the means
  are known, the arm with the best such index is one that the optimum still plays, and the plays
  that are most surely part of the optimum come first.
- A coupon counts as its reward over the plays that it still needs, or 0 once there are too few
  rounds left. So a long period can be abandoned at once. In a subscription, where leaving loses the
  streak, the value that the streak has added counts twice.
"""

from typing import Any, NamedTuple

from agents.algorithms._parts.arm_stats import ArmStats, base_reward_stats
from agents.algorithms._parts.batches import Batch, is_batch_over, no_batch, start_batch
from agents.algorithms._parts.index_ranking import IndexRanking, untried_ranking
from agents.algorithms._parts.posterior import (
    Posterior,
    forget_rewards,
    optimistic_mean,
    prior_belief,
    update_belief,
)
from agents.compiled import Floats, Ints, argmax, kernel
from fidelity_gym import Problem


class LookaheadKlUcb(NamedTuple):
    is_falling: bool  # otherwise the bonuses are coupons
    breaks_streaks: bool
    fidelity: Floats
    periods: Ints
    coupons: Floats
    stats: ArmStats
    ranking: IndexRanking
    batch: Batch
    belief: Posterior
    history: Any


def start(problem: Problem) -> LookaheadKlUcb:
    is_falling = problem.is_all("decreasing") and not problem.order_matters
    if not (is_falling or problem.is_all("coupon")):
        raise ValueError("lookahead needs falling bonuses or coupons; use probe-commit")
    return LookaheadKlUcb(
        is_falling,
        problem.rules.breaks_streaks,
        problem.fidelity,
        *problem.thresholds,
        base_reward_stats(problem),
        untried_ranking(problem.n_arms),
        no_batch(),
        prior_belief(problem, damping=275 if is_falling else 600),
        problem.history(),
    )


@kernel
def choose(state: LookaheadKlUcb, t: int, key: int) -> int:
    if is_batch_over(state.batch, t):
        indices, left = state.ranking.indices, state.fidelity.shape[1] - t
        for arm in range(len(indices)):
            if state.is_falling:
                bonus = _falling_bonus(state, arm, left)
            else:
                bonus = _coupon_bonus(state, arm, left)
            indices[arm] = optimistic_mean(state.belief, state.stats, arm, left) + bonus
        best = argmax(indices, t, key)
        length = _batch_length(state, best, left)
        if not state.is_falling and length > _plays_to_coupon(state, best):
            length -= (length - _plays_to_coupon(state, best)) % state.periods[best]  # end on one
        start_batch(state.batch, best, t, length)
    return state.batch.arm[0]


@kernel
def _batch_length(state: LookaheadKlUcb, arm: int, left: int) -> int:
    """Few enough plays that no index moves much."""
    return 1 + min(state.stats.counts[arm], left // len(state.fidelity)) // 32


@kernel
def _falling_bonus(state: LookaheadKlUcb, arm: int, left: int) -> float:
    plays = state.history.plays[arm]
    at_end_of_batch = state.fidelity[arm, plays + _batch_length(state, arm, left) - 1]
    later = state.fidelity[arm, plays + (left - 1) // (len(state.fidelity) - 1)]
    return (at_end_of_batch + later) / 2


@kernel
def _coupon_bonus(state: LookaheadKlUcb, arm: int, left: int) -> float:
    needed, coupon = _plays_to_coupon(state, arm), state.coupons[arm]
    if needed > left:
        return 0.0
    per_play = coupon / needed
    if state.breaks_streaks:
        return per_play + (per_play - coupon / state.periods[arm])
    return per_play


@kernel
def _plays_to_coupon(state: LookaheadKlUcb, arm: int) -> int:
    return state.periods[arm] - state.history.plays[arm] % state.periods[arm]


@kernel
def learn(state: LookaheadKlUcb, t: int, arm: int, base: float, reward: float, key: int) -> None:
    update_belief(state.belief, state.stats, arm, base)
    state.history.advance(arm)


@kernel
def forget(state: LookaheadKlUcb, arm: int) -> None:
    """Drop the rewards seen from `arm`, and end the batch."""
    forget_rewards(state.belief, state.stats, arm)
    start_batch(state.batch, state.batch.arm[0], 0, 0)
