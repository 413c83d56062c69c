"""What `auto` plays on stochastic rewards."""

from agents.algorithms import ALGORITHMS
from fidelity_gym import Problem

_BEST = {
    "increasing loyalty": "probe-commit",
    "decreasing loyalty": "kl-ucb",
    "coupon loyalty": "kl-ucb",
    "increasing subscription": "probe-commit",
    "decreasing subscription": "cycle-ucb",
    "coupon subscription": "kl-ucb",
    "step subscription": "probe-commit",
}


def choose(problem: Problem) -> str:
    name = _BEST.get(problem.setting, "planner")
    return "tsallis-inf" if ALGORITHMS[name].misfit(problem) else name
