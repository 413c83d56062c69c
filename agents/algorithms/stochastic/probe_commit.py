"""`probe-commit`: explore only while what it may reveal is worth the loyalty that it costs.

With R rounds left, an arm's value is R times its posterior mean, plus the bonuses of staying on it
to the end from its present count or streak. The leader has the highest. Probing a rival means
playing it for half as many rounds as it has had, and then returning to the leader; its cost is the
value that this gives up. Its gain is  R·E[(θ − gap)⁺],  where θ is normal with the rival's
posterior variance. The rival with the best gain for its cost is probed if  curiosity·gain > cost.
Otherwise the leader plays on, and the question is asked again later.

`lookahead=True` plays the arm with the best prospect instead. That is the expected value of trying
it for 1, 4, 16, … plays, whichever is best, and then either keeping it or turning to the best other
arm: the knowledge gradient of Ryzhov, Powell and Frazier (2012), with the bonuses counted. Its
posterior is that of `posterior`, with the arms pooled, so it knows that rare rewards vary little.

A window counts as a subscription, which never overstates a rising bonus.

Guarantee: none. `curiosity` and the constants of the prospect are tuned.
"""

import math
from typing import NamedTuple

import numpy as np

from agents.algorithms._parts.arm_stats import ArmStats, base_reward_stats, record_reward
from agents.algorithms._parts.batches import Batch, is_batch_over, no_batch, start_batch
from agents.algorithms._parts.bonus_schedule import forgets
from agents.algorithms._parts.posterior import (
    Posterior,
    note,
    pool,
    posterior,
    uniform_prior,
    variance,
)
from agents.compiled import Algorithm, Floats, Ints, argmax, flag, kernel, positive, subkey
from fidelity_gym import Problem

_CURIOSITY = 0.25


class ProbeCommit(NamedTuple):
    lookahead: bool
    curiosity: float
    forgets: bool
    cumulative: Floats
    stats: ArmStats
    scores: Floats
    batch: Batch
    streak: Ints
    belief: Posterior
    means: Floats


def start(
    problem: Problem, *, curiosity: float = _CURIOSITY, lookahead: bool = False
) -> ProbeCommit:
    return ProbeCommit(
        flag("lookahead", lookahead),
        positive("curiosity", curiosity),
        forgets(problem),
        problem.cumulative,
        base_reward_stats(problem),
        np.zeros(problem.n_arms),
        no_batch(),
        np.zeros(1, np.int64),
        uniform_prior(problem, learns_noise=lookahead),
        np.zeros(problem.n_arms),
    )


@kernel
def choose(state: ProbeCommit, t: int, key: int) -> int:
    if not is_batch_over(state.batch, t):
        return state.batch.arm[0]
    counts, scores, left = state.stats.counts, state.scores, state.cumulative.shape[1] - 1 - t
    if state.lookahead:
        pool(state.belief, state.stats)
    for arm in range(len(scores)):
        state.means[arm] = posterior(state.belief, state.stats, arm)[0]
        scores[arm] = _value(state, arm, left, False)
    best = argmax(scores, t, key)
    if state.lookahead:
        arm = _best_prospect(state, best, left, t, subkey(key, t, 1))
        parts = min(max(80 // len(scores), 2), 16)  # each choice weighs every arm
    else:
        arm = _best_probe(state, best, left, t, subkey(key, t, 1))
        parts = 16 if arm == best else 2
    if arm != state.batch.arm[0]:
        state.streak[0] = 0
    start_batch(state.batch, arm, t, counts[arm] // parts + 1)
    return arm


@kernel
def _value(state: ProbeCommit, arm: int, rounds: int, fresh: bool) -> float:
    """The expected reward of the next `rounds` plays of `arm`, `fresh` if after a break."""
    plays = state.stats.counts[arm]
    if state.forgets:
        plays = 0 if fresh or arm != state.batch.arm[0] else state.streak[0]
    bonuses = state.cumulative[arm, plays + rounds] - state.cumulative[arm, plays]
    return rounds * state.means[arm] + bonuses


@kernel
def _excess(z: float) -> float:
    """E[(Z − z)⁺] for a standard normal Z."""
    return math.exp(-z * z / 2) / math.sqrt(2 * math.pi) - z * math.erfc(z / math.sqrt(2)) / 2


@kernel
def _best_probe(state: ProbeCommit, best: int, left: int, t: int, key: int) -> int:
    scores, best_value = state.scores, state.scores[best]
    for arm in range(len(scores)):
        probe = min(state.stats.counts[arm] // 2 + 1, left)
        cost = (
            best_value - _value(state, arm, probe, False) - _value(state, best, left - probe, True)
        )
        spread = 0.5 / math.sqrt(posterior(state.belief, state.stats, arm)[1] + 1)
        excess = _excess((best_value - scores[arm]) / (left * spread))
        scores[arm] = state.curiosity * (left - probe) * spread * excess / max(cost, 1e-9)
    scores[best] = 1.0
    return argmax(scores, t, key)


@kernel
def _best_prospect(state: ProbeCommit, best: int, left: int, t: int, key: int) -> int:
    scores, last = state.scores, state.batch.arm[0]
    scores[best] = -np.inf
    second = argmax(scores, t, subkey(key, t, 1))
    for arm in range(len(scores)):
        scores[arm] = _prospect(state, arm, second if arm == best else best, 0.0, left)
    arm = argmax(scores, t, key)
    if t == 0 or arm == last:
        return arm
    # Most of the chance that the new arm offers will still be there after a longer stay.
    chance = 0.6 * (scores[arm] - _value(state, arm, left, False)) / left
    return last if _prospect(state, last, arm, chance, left) > scores[arm] else arm


@kernel
def _prospect(state: ProbeCommit, arm: int, other: int, premium: float, left: int) -> float:
    """The value of trying `arm`, with `other` to fall back on, at its mean plus `premium`."""
    mean, weight, d = posterior(state.belief, state.stats, arm)
    # One try of a set length undervalues a search that may stop at any time, the more so if long.
    boost = 1.15 * (left / max(d, 1.0) / 50) ** 0.045
    best = kept = _value(state, arm, left, False)
    plays = 1
    while plays < left:
        after = left - plays
        turned = _value(state, arm, plays, False) + _value(state, other, after, True)
        turned += premium * after
        gap = (turned - kept) / after
        # The variance a third of the way across the gap gives the tail that kl would.
        midway = min(max(mean + gap / 3, mean / 2), (1 + mean) / 2)
        revealed = plays / (plays + d * weight)
        sd = boost * math.sqrt(variance(state.stats, midway) * revealed / (weight + 1))
        gain = state.curiosity / _CURIOSITY * after * sd * _excess(abs(gap) / sd)
        best, plays = max(best, max(kept, turned) + gain), 4 * plays
    return best


@kernel
def learn(state: ProbeCommit, t: int, arm: int, base: float, reward: float, key: int) -> None:
    record_reward(state.stats, arm, base)
    state.streak[0] += 1
    note(state.belief, arm, base)


ALGORITHM = Algorithm(
    "probe-commit",
    start,
    choose,
    learn,
    ("increasing subscription", "increasing loyalty", "increasing window"),
)
