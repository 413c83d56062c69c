"""What `anytime` plays. The choice never depends on the horizon."""

from agents.algorithms import ALGORITHMS
from fidelity_gym import Problem

_CYCLES = {
    "decreasing subscription": "anytime-cycle",
    "general subscription": "anytime-graph",
    "decreasing window": "anytime-graph",
    "general window": "anytime-graph",
}


def choose(problem: Problem, adversarial: bool) -> str:
    name = _CYCLES.get(problem.setting, "anytime-ucb")
    if ALGORITHMS[name].misfit(problem):
        name = "anytime-ucb"
    if not adversarial or problem.setting == "increasing subscription":
        return name
    has_one_best_arm = problem.family not in ("decreasing", "general")
    return "anytime-tsallis" if has_one_best_arm else f"{name}:forget=true"
