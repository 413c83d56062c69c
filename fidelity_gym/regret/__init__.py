"""Comparators and regret, as pure functions on arrays.

`base` is always the base rewards: K means (stochastic) or a T×K table (adversarial). Where a
function takes `horizon`, it answers for the first `horizon` rounds alone.
"""

from fidelity_gym.regret import bounds
from fidelity_gym.regret._bayes import bayes_value
from fidelity_gym.regret._best_found import BEST_FOUND_REVISION, best_found
from fidelity_gym.regret._comparators import (
    Allocation,
    Plan,
    best_allocation,
    best_periodic,
    best_sequence,
    best_single_arm,
)
from fidelity_gym.regret._covering import Bracket, strong_bracket, weak_bracket
from fidelity_gym.regret._notions import (
    NOTIONS,
    available_notions,
    comparator,
    comparator_curve,
    exact_notion,
    headline_notion,
    regret_curve,
    regrets,
)
from fidelity_gym.regret._totals import total_reward

__all__ = [
    "BEST_FOUND_REVISION",
    "NOTIONS",
    "Allocation",
    "Bracket",
    "Plan",
    "available_notions",
    "bayes_value",
    "best_allocation",
    "best_found",
    "best_periodic",
    "best_sequence",
    "best_single_arm",
    "bounds",
    "comparator",
    "comparator_curve",
    "exact_notion",
    "headline_notion",
    "regret_curve",
    "regrets",
    "strong_bracket",
    "total_reward",
    "weak_bracket",
]
