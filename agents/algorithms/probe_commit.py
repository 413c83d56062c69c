"""`probe-commit`: explore only while what it may reveal is worth the loyalty that it costs.

With R rounds left, an arm's value is R times its posterior mean, plus the bonuses of staying on it
to the end from its present count or streak. The leader has the highest. Probing a rival means
playing it for half as many rounds as it has had, and then returning to the leader; its cost is the
value that this gives up. Its gain is  R·E[(θ − gap)⁺],  where θ is normal with the rival's
posterior variance. The rival with the best gain for its cost is probed if  curiosity·gain > cost.
Otherwise the leader plays on, and the question is asked again later.

Guarantee: none. `curiosity` is tuned.
"""

import math
from typing import NamedTuple

import numpy as np

from agents.algorithms._batch import Batch, hold, is_over, no_batch
from agents.algorithms._tally import Tally, count, empty_tally
from agents.compiled import Algorithm, Floats, Ints, argmax, kernel, positive, subkey
from fidelity_gym import Problem


class ProbeCommit(NamedTuple):
    curiosity: float
    breaks_streaks: bool
    cumulative: Floats
    tally: Tally
    scores: Floats
    batch: Batch
    streak: Ints


def start(problem: Problem, *, curiosity: float = 0.25) -> ProbeCommit:
    n_arms, streak = problem.n_arms, np.zeros(1, np.int64)
    curiosity = positive("curiosity", curiosity)
    return ProbeCommit(
        curiosity,
        problem.rules.breaks_streaks,
        problem.cumulative,
        empty_tally(n_arms),
        np.zeros(n_arms),
        no_batch(),
        streak,
    )


@kernel
def _value(state: ProbeCommit, arm: int, rounds: int, fresh: bool) -> float:
    """The expected reward of the next `rounds` plays of `arm`, `fresh` if after a break."""
    plays = state.tally.counts[arm]
    if state.breaks_streaks:
        plays = 0 if fresh or arm != state.batch.arm[0] else state.streak[0]
    bonuses = state.cumulative[arm, plays + rounds] - state.cumulative[arm, plays]
    return rounds * (state.tally.sums[arm] + 1) / (state.tally.counts[arm] + 2) + bonuses


@kernel
def choose(state: ProbeCommit, t: int, key: int) -> int:
    if not is_over(state.batch, t):
        return state.batch.arm[0]
    counts, scores, left = state.tally.counts, state.scores, state.cumulative.shape[1] - 1 - t
    for arm in range(len(scores)):
        scores[arm] = _value(state, arm, left, False)
    best = argmax(scores, t, key)
    best_value = scores[best]
    for arm in range(len(scores)):
        probe = min(counts[arm] // 2 + 1, left)
        cost = (
            best_value - _value(state, arm, probe, False) - _value(state, best, left - probe, True)
        )
        spread = 0.5 / math.sqrt(counts[arm] + 3)
        z = (best_value - scores[arm]) / (left * spread)
        excess = math.exp(-z * z / 2) / math.sqrt(2 * math.pi) - z * math.erfc(z / math.sqrt(2)) / 2
        scores[arm] = state.curiosity * (left - probe) * spread * excess / max(cost, 1e-9)
    scores[best] = 1.0
    arm = argmax(scores, t, subkey(key, t, 1))
    if arm != state.batch.arm[0]:
        state.streak[0] = 0
    hold(state.batch, arm, t, counts[arm] // (16 if arm == best else 2) + 1)
    return arm


@kernel
def learn(state: ProbeCommit, t: int, arm: int, base: float, reward: float, key: int) -> None:
    count(state.tally, arm, base)
    state.streak[0] += 1


ALGORITHM = Algorithm(
    "probe-commit", start, choose, learn, ("increasing subscription", "increasing loyalty")
)
