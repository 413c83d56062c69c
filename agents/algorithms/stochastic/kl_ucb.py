"""`kl-ucb`: a KL index on base rewards, plus the known fidelity.

An arm's optimistic mean is the largest q with  N·kl(mean, q) ≤ max(0, ln(T/(KN))):  the index of
Garivier and Cappé (2011) at a level that ends at an arm's fair share of the horizon. kl is the
Bernoulli divergence, or the Gaussian one under unclipped noise. To it we add the next bonus under
decreasing loyalty, and otherwise the average bonus. In a subscription, each choice is held for a
coupon's period, or under a step for a batch that grows with N.

`lookahead=True`, for falling bonuses and coupons, decides by the R rounds that are left. It takes
the optimistic means of `posterior`, and values the bonus as follows.

- A falling bonus is the mean of its values now and R/(K − 1) plays later. If the means are known,
  the best such index belongs to a play of the optimum, and the surest plays come first.
- A coupon is r over the plays still needed, or 0 once it is out of reach, so a long period can be
  left at once. Where leaving loses the streak, what the streak has added counts twice.

Guarantee: none is proved for this combination. It holds for any rewards in [0, 1], not only
Bernoulli ones, that the default index is an upper confidence bound.
"""

from typing import Any, NamedTuple

from agents.algorithms._parts.arm_stats import ArmStats, base_reward_stats, kl_index, record_reward
from agents.algorithms._parts.batches import Batch, is_batch_over, no_batch, start_batch
from agents.algorithms._parts.bonus_schedule import (
    SETTINGS,
    BonusSchedule,
    batch_length,
    bonus,
    forgets,
    guide,
)
from agents.algorithms._parts.index_ranking import IndexRanking, leader, set_index, untried_ranking
from agents.algorithms._parts.posterior import Posterior, note, optimistic_mean, uniform_prior
from agents.compiled import Algorithm, Floats, Ints, argmax, flag, kernel
from fidelity_gym import Problem


class Outlook(NamedTuple):
    is_falling: bool
    breaks_streaks: bool
    fidelity: Floats
    periods: Ints
    coupons: Floats
    belief: Posterior
    history: Any


class KlUcb(NamedTuple):
    """It has a guide or an outlook. Numba skips the branches of an argument that is None."""

    fair_share: float
    guide: BonusSchedule | None
    stats: ArmStats
    ranking: IndexRanking
    batch: Batch
    outlook: Outlook | None


def start(problem: Problem, *, lookahead: bool = False) -> KlUcb:
    outlook = _outlook(problem) if flag("lookahead", lookahead) else None
    return KlUcb(
        problem.horizon / problem.n_arms,
        None if outlook else guide(problem),
        base_reward_stats(problem),
        untried_ranking(problem.n_arms),
        no_batch(),
        outlook,
    )


def _outlook(problem: Problem) -> Outlook:
    is_falling = problem.is_all("decreasing") and not forgets(problem)
    if not (is_falling or problem.is_all("coupon")):
        raise ValueError("lookahead needs falling bonuses or coupons; use probe-commit")
    return Outlook(
        is_falling,
        problem.rules.breaks_streaks,
        problem.fidelity,
        *problem.thresholds,
        uniform_prior(problem, damping=275 if is_falling else 600),
        problem.history(),
    )


def _why_not(problem: Problem) -> str | None:
    return "its window is shorter than the horizon" if problem.window and forgets(problem) else None


@kernel
def choose(state: KlUcb, t: int, key: int) -> int:
    if is_batch_over(state.batch, t):
        _start_batch(state, state.guide, state.outlook, t, key)
    return state.batch.arm[0]


@kernel
def _start_batch(
    state: KlUcb, guide: BonusSchedule | None, outlook: Outlook | None, t: int, key: int
) -> None:
    if guide is not None:
        arm = leader(state.ranking, t, key)
        start_batch(state.batch, arm, t, batch_length(guide, arm, state.stats.counts[arm]))
    if outlook is not None:
        arm, length = _look_ahead(outlook, state.stats, state.ranking.indices, t, key)
        start_batch(state.batch, arm, t, length)


@kernel
def _look_ahead(
    outlook: Outlook, stats: ArmStats, indices: Floats, t: int, key: int
) -> tuple[int, int]:
    """The best arm, and for how many plays: too few to move any index much."""
    n_arms, left = len(indices), outlook.fidelity.shape[1] - t
    share, stride = left // n_arms, (left - 1) // (n_arms - 1)
    for arm in range(n_arms):
        if outlook.is_falling:
            plays, f = stats.counts[arm], outlook.fidelity[arm]
            worth = (f[plays + min(plays, share) // 32] + f[plays + stride]) / 2
        else:
            needed, coupon = _needed(outlook, arm), outlook.coupons[arm]
            worth = coupon / needed if needed <= left else 0.0
            if worth and outlook.breaks_streaks:
                worth += worth - coupon / outlook.periods[arm]
        indices[arm] = optimistic_mean(outlook.belief, stats, arm, left) + worth
    arm = argmax(indices, t, key)
    length = 1 + min(stats.counts[arm], share) // 32
    if not outlook.is_falling and length > _needed(outlook, arm):
        length -= (length - _needed(outlook, arm)) % outlook.periods[arm]  # end on a coupon
    return arm, length


@kernel
def _needed(outlook: Outlook, arm: int) -> int:
    return outlook.periods[arm] - outlook.history.plays[arm] % outlook.periods[arm]


@kernel
def learn(state: KlUcb, t: int, arm: int, base: float, reward: float, key: int) -> None:
    record_reward(state.stats, arm, base)
    _update(state, state.guide, state.outlook, t, arm, base)


@kernel
def _update(
    state: KlUcb,
    guide: BonusSchedule | None,
    outlook: Outlook | None,
    t: int,
    arm: int,
    base: float,
) -> None:
    if guide is not None and is_batch_over(state.batch, t + 1):
        index = kl_index(state.stats, arm, state.fair_share)
        set_index(state.ranking, arm, index + bonus(guide, arm, state.stats.counts[arm]))
    if outlook is not None:
        note(outlook.belief, arm, base)
        outlook.history.advance(arm)


ALGORITHM = Algorithm(
    "kl-ucb", start, choose, learn, (*SETTINGS, "decreasing window"), refuses=_why_not
)
