"""`kl-ucb`: a KL upper confidence bound on each base mean, plus the known bonus.

After N plays, an arm's optimistic mean is the largest q with  N·kl(mean, q) ≤ max(0, ln(T/(KN))).
This is the index of Garivier and Cappé (2011), with optimism that ends at T/K plays. kl is the
Bernoulli divergence, or the Gaussian one under unclipped noise. We add the next bonus under
decreasing loyalty, and otherwise the average bonus. In a subscription, each choice is held for a
coupon's period, or under a step for a batch that grows with N.

`lookahead=True` is a second algorithm, for falling bonuses and coupons, and is the one that `auto`
plays. Both its optimism and its value for a bonus depend on the rounds that are left.

Guarantee: none is proved for either. The default index is an upper confidence bound for any rewards
in [0, 1], not only Bernoulli ones.
Revision 2: unbounded rewards may lie at any level.
"""

# The two algorithms are in _kl_ucb_plain.py and _kl_ucb_lookahead.py. This file only picks one.

from agents.algorithms._parts.arm_stats import revised_for_unbounded_rewards
from agents.algorithms._parts.bonus_schedule import SETTINGS
from agents.algorithms.stochastic import _kl_ucb_lookahead, _kl_ucb_plain
from agents.algorithms.stochastic._kl_ucb_lookahead import LookaheadKlUcb
from agents.algorithms.stochastic._kl_ucb_plain import KlUcb
from agents.compiled import Algorithm, KernelOfState, flag, kernel
from fidelity_gym import Problem

_choose, _learn = KernelOfState("choose"), KernelOfState("learn")


def start(problem: Problem, *, lookahead: bool = False) -> KlUcb | LookaheadKlUcb:
    module = _kl_ucb_lookahead if flag("lookahead", lookahead) else _kl_ucb_plain
    return module.start(problem)


def _why_not(problem: Problem) -> str | None:
    if problem.memory_span and problem.order_matters:
        return "its window is shorter than the horizon"
    return None


@kernel
def choose(state: KlUcb | LookaheadKlUcb, t: int, key: int) -> int:
    return _choose(state, t, key)


@kernel
def learn(
    state: KlUcb | LookaheadKlUcb, t: int, arm: int, base: float, reward: float, key: int
) -> None:
    _learn(state, t, arm, base, reward, key)


ALGORITHM = Algorithm(
    "kl-ucb",
    start,
    choose,
    learn,
    (*SETTINGS, "decreasing window"),
    refuses=_why_not,
    revision=revised_for_unbounded_rewards,
)
