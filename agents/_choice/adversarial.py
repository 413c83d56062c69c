"""What `auto` plays on adversarial rewards. docs/adversarial.md gives the reasons.

Where a change of mind is cheap, it takes an algorithm whose regret is sublinear on every table.
Where it isn't, there is no such algorithm, and it takes one that commits.
"""

import math

import numpy as np

from agents.algorithms import ALGORITHMS
from agents.algorithms._parts.batches import is_affordable, restart_cost
from agents.algorithms.adversarial.gradient_exp3 import concave_slopes
from fidelity_gym import Problem
from fidelity_gym.regret import headline_notion


def choose(problem: Problem) -> str:
    wishes = (_by_order if problem.rules.order_matters else _by_counts)(problem)
    fitting = (wish for wish in wishes if not ALGORITHMS[wish.partition(":")[0]].misfit(problem))
    return next(fitting, wishes[0])


def _by_counts(problem: Problem) -> list[str]:
    """`tsallis-inf` takes each F for a line, and `gradient-exp3` for a concave function."""
    off_line = off_concave = 0.0
    slopes = zip(problem.average_bonus, concave_slopes(problem), strict=True)
    for f, (average, concave) in zip(problem.fidelity, slopes, strict=True):
        off_line += np.ptp(np.cumsum(f - average))
        off_concave += np.cumsum(concave - f).max()
    if not is_affordable(off_concave, problem):
        return ["tsallis-plan"]
    is_nearly_a_line = off_line - off_concave <= math.sqrt(problem.horizon) / 4
    return ["tsallis-inf" if is_nearly_a_line or problem.is_all("coupon") else "gradient-exp3"]


def _by_order(problem: Problem) -> list[str]:
    if headline_notion(problem, adversarial=True) == "periodic":
        return ["block-ewa", "spot-check"]
    # Batches cost √(ρ̄KT), and checks K^(1/3)·T^(2/3).
    longest_batch = max((problem.horizon / problem.n_arms) ** (1 / 3) / 4, 1)
    if problem.is_all("coupon") and problem.common_period <= longest_batch:
        return [f"tsallis-inf:batch={problem.common_period}", "spot-check"]
    if is_affordable(restart_cost(problem), problem):
        return ["spot-check"]
    return ["probe-commit", "tsallis-plan", "planner", "spot-check"]
