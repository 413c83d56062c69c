"""`probe-commit`: for rising bonuses, explore only while the information is worth the lost bonus.

With R rounds left, an arm's value is R times its posterior mean, plus the bonuses of staying on it
to the end from its present count or streak. The leader has the highest. Probing a rival means
playing it for half as many rounds as it has had, and then returning to the leader; its cost is the
value that this gives up. Its gain is  R·E[(θ − gap)⁺],  where θ is normal with the rival's
posterior variance. The rival with the best gain for its cost is probed if  curiosity·gain > cost.
Otherwise the leader plays on, and the question is asked again later.

`lookahead=True` plays the arm with the best trial value instead. That is the expected value of
trying it for 1, 4, 16, … plays, whichever is best, and then either keeping it or turning to the
best other arm: the knowledge gradient of Ryzhov, Powell and Frazier (2012), with the bonuses
counted. It also estimates the variance of the rewards, and fits the prior to all the arms.

A window is treated as a subscription, which never overstates a rising bonus. Under unbounded
rewards each arm is played once first.

Guarantee: none. `curiosity` and the constants of the trial value are tuned.
Revision 2: unbounded rewards may lie at any level.
"""

import math
from typing import NamedTuple

import numpy as np

from agents.algorithms._parts.arm_stats import (
    ArmStats,
    base_reward_stats,
    revised_for_unbounded_rewards,
)
from agents.algorithms._parts.batches import Batch, is_batch_over, no_batch, start_batch
from agents.algorithms._parts.posterior import (
    Posterior,
    bernoulli_variance,
    forget_rewards,
    pool_arms,
    posterior,
    precision,
    prior_belief,
    untried_arm,
    update_belief,
)
from agents.compiled import Algorithm, Floats, Ints, argmax, flag, kernel, positive, subkey
from fidelity_gym import Problem

_CURIOSITY = 0.25


class ProbeCommit(NamedTuple):
    lookahead: bool
    curiosity: float
    order_matters: bool
    cumulative: Floats
    stats: ArmStats
    scores: Floats
    batch: Batch
    streak: Ints
    belief: Posterior
    means: Floats
    forgotten: Ints  # each arm's plays that `stats` no longer counts


def start(
    problem: Problem, *, curiosity: float = _CURIOSITY, lookahead: bool = False
) -> ProbeCommit:
    return ProbeCommit(
        flag("lookahead", lookahead),
        positive("curiosity", curiosity),
        problem.order_matters,
        problem.cumulative,
        base_reward_stats(problem),
        np.zeros(problem.n_arms),
        no_batch(),
        np.zeros(1, np.int64),
        prior_belief(problem, estimates_noise=lookahead),
        np.zeros(problem.n_arms),
        np.zeros(problem.n_arms, np.int64),
    )


@kernel
def choose(state: ProbeCommit, t: int, key: int) -> int:
    if not is_batch_over(state.batch, t):
        return state.batch.arm[0]
    arm = untried_arm(state.stats, t, key)
    if arm >= 0:
        state.streak[0] = 0
        start_batch(state.batch, arm, t, 1)
        return arm
    counts, scores, left = state.stats.counts, state.scores, state.cumulative.shape[1] - 1 - t
    if state.lookahead:
        pool_arms(state.belief, state.stats)
    for arm in range(len(scores)):
        state.means[arm] = posterior(state.belief, state.stats, arm)[0]
        scores[arm] = _value(state, arm, left, False)
    best = argmax(scores, t, key)
    if state.lookahead:
        arm = _best_trial(state, best, left, t, subkey(key, t, 1))
        # Each decision costs O(K), so with many arms there are fewer of them.
        batch_divisor = min(max(80 // len(scores), 2), 16)
    else:
        arm = _best_probe(state, best, left, t, subkey(key, t, 1))
        batch_divisor = 16 if arm == best else 2
    if arm != state.batch.arm[0]:
        state.streak[0] = 0
    start_batch(state.batch, arm, t, counts[arm] // batch_divisor + 1)
    return arm


@kernel
def _value(state: ProbeCommit, arm: int, rounds: int, after_a_break: bool) -> float:
    """The expected reward of the next `rounds` plays of `arm`."""
    plays = state.stats.counts[arm] + state.forgotten[arm]
    if state.order_matters:
        plays = 0 if after_a_break or arm != state.batch.arm[0] else state.streak[0]
    bonuses = state.cumulative[arm, plays + rounds] - state.cumulative[arm, plays]
    return rounds * state.means[arm] + bonuses


@kernel
def _normal_loss(z: float) -> float:
    """E[(Z − z)⁺] for a standard normal Z."""
    return math.exp(-z * z / 2) / math.sqrt(2 * math.pi) - z * math.erfc(z / math.sqrt(2)) / 2


@kernel
def _best_probe(state: ProbeCommit, best: int, left: int, t: int, key: int) -> int:
    """The rival with the most gain for its cost, or `best` if no rival's gain covers its cost."""
    scores, best_value = state.scores, state.scores[best]
    for arm in range(len(scores)):
        probe = min(state.stats.counts[arm] // 2 + 1, left)
        cost = (
            best_value - _value(state, arm, probe, False) - _value(state, best, left - probe, True)
        )
        weight = posterior(state.belief, state.stats, arm)[1]
        spread = 0.5 / math.sqrt(precision(state.stats, weight))
        expected_excess = _normal_loss((best_value - scores[arm]) / (left * spread))
        scores[arm] = state.curiosity * (left - probe) * spread * expected_excess / max(cost, 1e-9)
    scores[best] = 1.0
    return argmax(scores, t, key)


@kernel
def _best_trial(state: ProbeCommit, best: int, left: int, t: int, key: int) -> int:
    """The arm with the best trial value, unless it is better to stay and try that one later."""
    scores, last = state.scores, state.batch.arm[0]
    scores[best] = -np.inf
    second = argmax(scores, t, subkey(key, t, 1))
    for arm in range(len(scores)):
        scores[arm] = _trial_value(state, arm, second if arm == best else best, 0.0, left)
    arm = argmax(scores, t, key)
    if t == 0 or arm == last:
        return arm
    # Most of the value of exploring the new arm will still be there after a longer stay.
    exploration_value = 0.6 * (scores[arm] - _value(state, arm, left, False)) / left
    return last if _trial_value(state, last, arm, exploration_value, left) > scores[arm] else arm


@kernel
def _trial_value(state: ProbeCommit, arm: int, other: int, premium: float, left: int) -> float:
    """The value of trying `arm`, with `other` to fall back on, at its mean plus `premium`."""
    mean, weight, d = posterior(state.belief, state.stats, arm)
    # A trial of fixed length is worth less than one that may stop at any time. This tuned factor
    # makes up the difference, which grows with the rounds left.
    boost = 1.15 * (left / 50) ** 0.045
    best = kept = _value(state, arm, left, False)
    plays = 1
    while plays < left:
        after = left - plays
        switched = _value(state, arm, plays, False) + _value(state, other, after, True)
        switched += premium * after
        gap = (switched - kept) / after
        # With the variance taken a third of the way across the gap, a normal tail matches kl's.
        midway = min(max(mean + gap / 3, mean / 2), (1 + mean) / 2)
        revealed = plays / (plays + d * weight)
        variance = bernoulli_variance(state.stats, midway)
        sd = boost * math.sqrt(variance * revealed / precision(state.stats, weight))
        gain = state.curiosity / _CURIOSITY * after * sd * _normal_loss(abs(gap) / sd)
        best, plays = max(best, max(kept, switched) + gain), 4 * plays
    return best


@kernel
def learn(state: ProbeCommit, t: int, arm: int, base: float, reward: float, key: int) -> None:
    update_belief(state.belief, state.stats, arm, base)
    if arm != state.batch.arm[0]:  # the caller played another arm, which ends the batch
        state.streak[0] = 0
        start_batch(state.batch, arm, t, 1)
    state.streak[0] += 1


@kernel
def forget(state: ProbeCommit, arm: int) -> None:
    """Drop the rewards seen from `arm`, and end the batch."""
    state.forgotten[arm] += state.stats.counts[arm]
    forget_rewards(state.belief, state.stats, arm)
    start_batch(state.batch, state.batch.arm[0], 0, 0)


ALGORITHM = Algorithm(
    "probe-commit",
    start,
    choose,
    learn,
    ("increasing subscription", "increasing loyalty", "increasing window"),
    revision=revised_for_unbounded_rewards,
)
