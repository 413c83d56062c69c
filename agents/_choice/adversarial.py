"""What `auto` plays on adversarial rewards."""

from agents.algorithms import ALGORITHMS
from fidelity_gym import Problem

_BEST = {
    "decreasing loyalty": "gradient-exp3",
    "general loyalty": "planner",
    "increasing subscription": "probe-commit",
    "decreasing subscription": "block-ewa",
}


def choose(problem: Problem) -> str:
    name = _BEST.get(problem.setting, "tsallis-inf")
    return "tsallis-inf" if ALGORITHMS[name].misfit(problem) else name
