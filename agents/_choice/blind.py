"""What `blind` plays. It may know the model, the family, K, T, m and the noise, but not f."""

from agents.algorithms import ALGORITHMS
from agents.algorithms._parts.policy_iteration import is_quick
from agents.algorithms.blind.blind_graph import wanted_depth
from fidelity_gym import Problem


def choose(problem: Problem, adversarial: bool) -> str:
    rules, family = problem.rules, problem.family
    if family == "coupon" and not ALGORITHMS["blind-runs"].misfit(problem):
        return "blind-tsallis" if adversarial else "blind-runs"
    if family == "decreasing" and not ALGORITHMS["raw-ucb"].misfit(problem):
        return "blind-tsallis:batch=1" if adversarial else "raw-ucb"
    if rules.counts_plays and (family in ("increasing", "step") or not rules.order_matters):
        name = "blind-stay"
    else:
        name = "blind-graph" if _has_small_graph(problem) else "blind-plan"
    return f"{name}:forget=true" if adversarial else name


def _has_small_graph(problem: Problem) -> bool:
    """A graph cuts streaks short, which is safe only if no bonus can lie further on."""
    if problem.rules.breaks_streaks and problem.family != "decreasing":
        return False
    return not ALGORITHMS["blind-graph"].misfit(problem) and is_quick(
        problem, wanted_depth(problem)
    )
