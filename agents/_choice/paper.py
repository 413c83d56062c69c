"""`paper`: the algorithm of the paper's theorem for the setting. It knows the model, f and T.

Guarantee: that of the algorithm. For increasing f and adversarial rewards the paper has only lower
bounds, and it plays `exp3`.

Examples:
    >>> import agents, gymnasium
    >>> agents.make("paper", gymnasium.make("LoyaltyDecreasing-v0")).name
    'raw-ucb'
"""

from fidelity_gym import Problem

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


def choose(problem: Problem, adversarial: bool) -> str:
    if problem.setting not in _PAPER:
        what = "an arbitrary fidelity function" if problem.family == "general" else problem.setting
        raise ValueError(
            f"the paper has no algorithm for {what}, only for {', '.join(_PAPER)}; use auto"
        )
    return _PAPER[problem.setting][adversarial]
