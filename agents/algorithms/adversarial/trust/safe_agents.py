"""The algorithm to fall back on when a table can't be trusted. docs/adversarial.md says why."""

import math

import numpy as np

from agents.algorithms._parts.batches import is_small_beside_horizon, switching_cost
from agents.algorithms.adversarial.gradient_exp3 import concave_slopes
from agents.algorithms.adversarial.spot_check import rewards_staying
from fidelity_gym import Problem
from fidelity_gym.regret import headline_notion

NONE = "none"

_PLAN_STEPS_A_ROUND = 2e4
"""The most that the exact plans of `spot-check` may cost."""


def safe_agent(problem: Problem) -> str:
    """The name and parameters of the algorithm, or `NONE` if none suits the problem.

    It is the best that we have against an adversary, and may still have no guarantee.
    """
    from agents.algorithms import ALGORITHMS  # it imports this module

    if not problem.rules.counts_plays:
        return NONE
    for spec in _by_order(problem) if problem.order_matters else _by_counts(problem):
        if not ALGORITHMS[spec.partition(":")[0]].misfit(problem):
            return spec
    return NONE


def _by_counts(problem: Problem) -> list[str]:
    """`tsallis-inf` approximates each F as linear, and `gradient-exp3` as concave."""
    from_line = from_concave = 0.0
    slopes = zip(problem.average_bonus, concave_slopes(problem), strict=True)
    for f, (average, concave) in zip(problem.fidelity, slopes, strict=True):
        from_line += np.ptp(np.cumsum(f - average))
        from_concave += np.cumsum(concave - f).max()
    if not is_small_beside_horizon(from_concave, problem):
        return []
    is_nearly_a_line = from_line - from_concave <= math.sqrt(problem.horizon) / 4
    return ["tsallis-inf" if is_nearly_a_line or problem.is_all("coupon") else "gradient-exp3"]


def _by_order(problem: Problem) -> list[str]:
    specs = []
    if headline_notion(problem, adversarial=True) == "periodic":
        specs.append("block-exp4")
    # Batches cost √(ρ̄KT), and checks K^(1/3)·T^(2/3).
    longest_batch = max((problem.horizon / problem.n_arms) ** (1 / 3) / 4, 1)
    if problem.is_all("coupon") and problem.common_period <= longest_batch:
        specs.append(f"tsallis-inf:batch={problem.common_period}")
    if is_small_beside_horizon(switching_cost(problem), problem):
        steps = _PLAN_STEPS_A_ROUND * problem.horizon
        if rewards_staying(problem) or problem.plan_steps(at_most=steps) <= steps:
            specs.append("spot-check")
    return specs
