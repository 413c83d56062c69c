"""`anytime`: a learner that knows the model and f, but not T. See docs/unknown.md.

The choice reads nothing of f, whose later values depend on the horizon.

Guarantee: none.

Examples:
    >>> import agents, gymnasium
    >>> agents.make("anytime", gymnasium.make("Window-v0")).name
    'anytime-plan'
"""

from fidelity_gym import Problem


def choose(problem: Problem, adversarial: bool) -> str:
    return "anytime-plan:forget=true" if adversarial else "anytime-plan"
