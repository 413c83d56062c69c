"""The most that any learner can expect to earn."""

from fidelity_gym._core.planners.bayes import bayes_total
from fidelity_gym.problem import Problem


def bayes_value(problem: Problem, low: float = 0.0, high: float = 1.0) -> float:
    """The expected total reward, bonuses included, of the best policy under a uniform prior.

    The arms are Bernoulli, and their chances of paying the top of `reward_range` are independent
    and uniform on [low, high]. The agent `bayes` plays this policy. Raises ValueError at once past
    the limits: for two arms under loyalty points, these allow about 400 rounds.

    Examples:
        >>> round(bayes_value(Problem("loyalty", [[0, 0]] * 2)), 4)  # 1/2, and then 7/12
        1.0833
    """
    return problem.units.own_total(bayes_total(problem.normalised(), low, high), problem.horizon)
