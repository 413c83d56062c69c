"""What `auto` plays on stochastic rewards."""

from agents.algorithms import ALGORITHMS
from fidelity_gym import Problem

_BY_FAMILY = {
    "increasing": ("probe-commit",),
    "step": ("probe-commit",),
    "decreasing": ("cycle-ucb", "kl-ucb"),
    "coupon": ("kl-ucb",),
}
_WITHOUT_AN_EXACT_PLAN = "quota-ucb", "tsallis-inf", "ucb"


def choose(problem: Problem) -> str:
    """The first that fits: an algorithm made for the family, the planner, or a stand-in."""
    for name in (*_BY_FAMILY.get(problem.family, ()), "planner"):
        if not ALGORITHMS[name].misfit(problem):
            return f"{name}:lookahead=true"
    return next(name for name in _WITHOUT_AN_EXACT_PLAN if not ALGORITHMS[name].misfit(problem))
