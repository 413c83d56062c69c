"""Which algorithm `paper` and `auto` mean. They see the public problem, never the rewards."""

from fidelity_gym import Problem
from fidelity_gym.regret import available_notions

# For each setting: (stochastic, adversarial).
_PAPER = {
    "increasing loyalty": ("ucb", "exp3"),
    "decreasing loyalty": ("raw-ucb", "exp4"),
    "coupon loyalty": ("ucb", "exp3"),
    "increasing subscription": ("explore-commit", "exp3"),
    "decreasing subscription": ("periodic-commit", "lazy-ewa"),
    "coupon subscription": ("batch-ucb", "batch-exp3"),
    "step subscription": ("explore-commit", "batch-exp3"),
}
_AUTO = {
    "increasing loyalty": ("probe-commit", "tsallis-inf"),
    "decreasing loyalty": ("kl-ucb", "gradient-exp3"),
    "coupon loyalty": ("kl-ucb", "tsallis-inf"),
    "general loyalty": ("planner", "planner"),
    "increasing subscription": ("probe-commit", "probe-commit"),
    "decreasing subscription": ("cycle-ucb", "block-ewa"),
    "coupon subscription": ("kl-ucb", "tsallis-inf"),
    "step subscription": ("probe-commit", "tsallis-inf"),
    "general subscription": ("planner", "tsallis-inf"),
}


def paper(problem: Problem, adversarial: bool) -> str:
    if problem.family == "general":
        raise ValueError(
            "the paper has no algorithm for an arbitrary fidelity function, only for "
            f"{', '.join(_PAPER)}; use auto"
        )
    return _PAPER[_setting(problem)][adversarial]


def auto(problem: Problem, adversarial: bool) -> str:
    name = _AUTO[_setting(problem)][adversarial]
    too_large_to_plan = name == "planner" and not available_notions(problem, adversarial=False)
    return "tsallis-inf" if too_large_to_plan else name


def _setting(problem: Problem) -> str:
    return f"{problem.family} {problem.model}"
