"""An importance-weighted estimate of the player's regret, from random probes, with a budget B.

The comparators are the single arms, or the periodic plans. Time is cut into slots. The arm w that
the player wants at the start of a slot counts for its reward, or for 1 where it isn't played. With
probability (K − 1)p the slot is given to probes of other arms, so that each is probed in each round
with probability p. Such an arm counts for  b + (X − b)·[probed]/p,  where b is its baseline.

So a comparator's estimated total is never too low in expectation, whatever the player wants. A
review finds the slack S that the largest estimated regret leaves below B, and raises each baseline
to 1 − pS at least. Then no probe can take an estimate past B. docs/proofs.md has the proof, which
holds for any p: the choice of p only keeps the estimates from using up the budget needlessly.
"""

import math
from typing import NamedTuple

import numpy as np

from agents.algorithms._parts.periodic_experts import MAIN, REST, plan_periods
from agents.compiled import Floats, Ints, kernel, periodic_bonuses, read_only, uniform
from fidelity_gym import Problem
from fidelity_gym.regret import headline_notion

_START, _END, _WANTED, _FIRST_PROBE = range(4)
_NO_PROBES = -1
_LAST, _NEXT = range(2)
_REVIEWS_PER_BUDGET = 40
"""Reviews are at most B/40 rounds apart."""


class Audit(NamedTuple):
    budget: float
    review_interval: int
    best_bonus: float  # the most that a comparator's bonuses average
    periods: Ints  # of the comparators; T stands for a single arm
    cumulative: Floats
    slot_lengths: Ints  # by the wanted arm
    slot: Ints  # its first round, its end, the wanted arm, and where its probes start
    reviews: Ints  # the rounds of the last and the next
    probability: Floats  # p
    baselines: Floats
    totals: Floats  # each arm's estimated base rewards; baselines are added at reviews
    resting_totals: Floats  # [period, arm]: the same, over that period's resting rounds
    earned: Floats  # the player's total reward, and its recent average


def new_audit(problem: Problem, budget: float, switching_costs: Floats) -> Audit:
    n_arms, horizon = problem.n_arms, problem.horizon
    if headline_notion(problem, adversarial=True) == "periodic":
        # A plan has two arms, and a longer slot could probe both.
        periods, lengths = plan_periods(problem, None), np.ones(n_arms)
    else:
        # Where a switch is costly, many probes share one.
        periods, lengths = np.array([horizon]), np.clip(switching_costs, 1, n_arms - 1)
    cumulative = problem.stay_cumulative
    best_rest = cumulative[:, 1].max() * (periods < horizon)
    cycle_lengths = np.minimum(periods + 1, horizon)
    return Audit(
        budget=budget,
        review_interval=math.ceil(min(budget / _REVIEWS_PER_BUDGET, horizon)),
        best_bonus=float(np.max((cumulative[:, periods].max(axis=0) + best_rest) / cycle_lengths)),
        periods=read_only(periods),
        cumulative=cumulative,
        slot_lengths=read_only(lengths.astype(np.int64)),
        slot=np.zeros(4, np.int64),
        reviews=np.zeros(2, np.int64),
        probability=np.zeros(1),
        baselines=np.ones(n_arms),
        totals=np.zeros(n_arms),
        resting_totals=np.zeros((len(periods), n_arms)),
        earned=np.zeros(2),
    )


@kernel
def is_between_slots(audit: Audit, t: int) -> bool:
    return t >= audit.slot[_END]


@kernel
def audited_arm(audit: Audit, wanted: int, t: int, key: int) -> int:
    """The arm to play: the `wanted` one, or a probe."""
    slot, others = audit.slot, len(audit.totals) - 1
    if is_between_slots(audit, t):
        slot[_START], slot[_END], slot[_WANTED] = t, t + audit.slot_lengths[wanted], wanted
        slot[_FIRST_PROBE] = _NO_PROBES
        if uniform(key, t, 0) < others * audit.probability[0]:
            slot[_FIRST_PROBE] = int(uniform(key, t, 1) * others)
    if slot[_FIRST_PROBE] == _NO_PROBES:
        return wanted
    other = (slot[_FIRST_PROBE] + t - slot[_START]) % others
    return other if other < slot[_WANTED] else other + 1


@kernel
def record_round(audit: Audit, t: int, arm: int, base: float, reward: float) -> None:
    slot, baselines = audit.slot, audit.baselines
    audit.earned[0] += reward
    audit.earned[1] += (reward - audit.earned[1]) / min(t + 1, audit.review_interval)
    wanted = slot[_WANTED]
    _add_to_estimate(audit, t, wanted, (base if arm == wanted else 1.0) - baselines[wanted])
    if arm != wanted and slot[_FIRST_PROBE] != _NO_PROBES:
        _add_to_estimate(audit, t, arm, (base - baselines[arm]) / audit.probability[0])
        if base > baselines[arm]:
            audit.reviews[_NEXT] = t


@kernel
def _add_to_estimate(audit: Audit, t: int, arm: int, amount: float) -> None:
    audit.totals[arm] += amount
    add_to_resting_totals(audit.periods, audit.resting_totals, t, arm, amount)


@kernel
def is_within_budget(audit: Audit, t: int, means: Floats, variance: float) -> bool:
    """Whether another slot may start. Call it between slots; it holds a review if one is due.

    `means` and `variance` are guesses about the base rewards. Wrong ones don't affect the bound.
    """
    if t < audit.reviews[_NEXT]:
        return True
    n_arms, left = len(means), audit.cumulative.shape[1] - 1 - t
    add_baselines(audit, t)
    # Probes aside, an estimated regret grows by at most 2 a round until the next review.
    slack = audit.budget - estimated_regret(audit, t) - 2 * (audit.review_interval + n_arms)
    if slack <= 0:
        return False
    # `max_gap` is the most that a comparator could gain on the player in a round. At p = max_gap/S
    # no baseline has to beat the player. Plans of two arms, and noisy rewards, need more probes.
    max_gap = min(max(1 + audit.best_bonus - audit.earned[1], 0.0), 1.0)
    arms_a_plan = min(len(audit.periods), 2)
    probability = min((arms_a_plan * max_gap + 8 * variance) / slack, 1 / (n_arms - 1))
    if max_gap * left < 0.8 * slack:  # even baselines of 1 won't use up the slack
        probability = 0.0
    audit.probability[0] = probability
    for arm in range(n_arms):
        audit.baselines[arm] = min(max(means[arm], 1 - probability * slack), 1.0)
    audit.reviews[_NEXT] = t + audit.review_interval
    return True


@kernel
def add_baselines(audit: Audit, t: int) -> None:
    """Count the baselines for the rounds since the last review."""
    last = audit.reviews[_LAST]
    for arm, baseline in enumerate(audit.baselines):
        audit.totals[arm] += (t - last) * baseline
    for period, m in enumerate(audit.periods):
        rests = t // (m + 1) - last // (m + 1)
        for arm, baseline in enumerate(audit.baselines):
            audit.resting_totals[period, arm] += rests * baseline
    audit.reviews[_LAST] = t


@kernel
def estimated_regret(audit: Audit, t: int) -> float:
    """The best comparator's estimated total at a review in round t, less the player's total."""
    best = -math.inf
    for period, m in enumerate(audit.periods):
        resting = audit.resting_totals[period]
        best = max(best, best_plan_total(audit.cumulative, m, audit.totals, resting, t))
    return best - audit.earned[0]


@kernel
def add_to_resting_totals(periods: Ints, totals: Floats, t: int, arm: int, amount: float) -> None:
    """Add to `totals[period, arm]`, for each period that rests in round t."""
    for period, m in enumerate(periods):
        if t % (m + 1) == m:
            totals[period, arm] += amount


@kernel
def best_plan_total(cumulative: Floats, m: int, totals: Floats, resting: Floats, t: int) -> float:
    """The most that a plan of period m earns in t rounds, in O(K).

    `totals` are each arm's base rewards over all those rounds, and `resting` over the resting ones.
    """
    # Pair each arm, in both roles, with the best of the arms before it in the other role.
    best = best_main = best_rest = -math.inf
    for arm in range(len(totals)):
        bonuses = periodic_bonuses(cumulative, arm, m, t)
        main, rest = totals[arm] - resting[arm] + bonuses[MAIN], resting[arm] + bonuses[REST]
        best = max(best, main + best_rest, best_main + rest)
        best_main, best_rest = max(best_main, main), max(best_rest, rest)
    return best
