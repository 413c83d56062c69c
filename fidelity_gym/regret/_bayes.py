"""The most that any learner can expect to earn."""

from fidelity_gym._core.planners.bayes import bayes_total
from fidelity_gym.problem import Problem


def bayes_value(problem: Problem, low: float = 0.0, high: float = 1.0) -> float:
    """The expected total reward, bonuses included, of the best policy under a uniform prior.

    The arms are Bernoulli, with means that are independent and uniform on [low, high]. The agent
    `bayes` plays this policy. Raises ValueError past the limits in docs/bayes.md.
    """
    return bayes_total(problem, low, high)
