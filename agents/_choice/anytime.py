"""What `anytime` plays. The choice reads nothing of f, whose later values depend on the horizon."""

from fidelity_gym import Problem


def choose(problem: Problem, adversarial: bool) -> str:
    return "anytime-plan:forget=true" if adversarial else "anytime-plan"
