"""`blind`: a learner that knows the model, T and the family of f, but not f. See docs/unknown.md.

Guarantee: none.

Examples:
    >>> import agents, gymnasium
    >>> agents.make("blind", gymnasium.make("SubscriptionStep-v0")).name
    'blind-stay'
"""

from agents.algorithms import ALGORITHMS
from agents.algorithms._parts.policy_iteration import is_quick
from agents.algorithms.blind.blind_graph import wanted_depth
from fidelity_gym import Problem


def choose(problem: Problem, adversarial: bool) -> str:
    if not problem.has_table:
        raise ValueError(
            f"blind learns the bonus as a function of a count n, and the {problem.model} model has "
            "a formula in its place; auto and anytime know the formula, and blind-ucb ignores it"
        )
    is_rotting = problem.family == "decreasing" and not ALGORITHMS["raw-ucb"].misfit(problem)
    if is_rotting and not adversarial:
        return "raw-ucb"
    if _needs_no_cycle(problem):
        name = "blind-stay"
    else:
        name = "blind-graph" if _has_small_graph(problem) else "blind-plan"
    return f"{name}:forget=true" if adversarial else name


def _needs_no_cycle(problem: Problem) -> bool:
    rules, family = problem.rules, problem.family
    staying_pays = family in ("increasing", "step") or (family == "coupon" and rules.breaks_streaks)
    return rules.counts_plays and (staying_pays or not rules.order_matters)


def _has_small_graph(problem: Problem) -> bool:
    """A graph cuts streaks short, which is safe only if no higher bonus can lie further on."""
    if problem.rules.breaks_streaks and problem.family != "decreasing":
        return False
    fits = not ALGORITHMS["blind-graph"].misfit(problem)
    return fits and is_quick(problem, wanted_depth(problem))
