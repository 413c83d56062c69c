"""Which algorithm the names `paper`, `auto`, `anytime` and `blind` stand for on a problem.

Each chooser gets the public problem and whether its rewards are adversarial, never the rewards. It
returns an algorithm's name, with parameters as in "kl-ucb:lookahead=true", or raises ValueError.
"""

from collections.abc import Callable

from agents._choice import anytime, auto, blind, paper
from agents._runtime.algorithm import CompiledRecipe
from agents.algorithms.adversarial import spot_check
from fidelity_gym import Problem

CHOOSERS: dict[str, Callable[[Problem, bool], str]] = {
    "paper": paper.choose,
    "auto": auto.choose,
    "anytime": anytime.choose,
    "blind": blind.choose,
}


def lacks_guarantee(name: str, recipe: CompiledRecipe, problem: Problem) -> bool:
    """Whether an agent that is meant for any rewards has no guarantee on adversarial ones."""
    state = recipe.fresh_state()  # that of `trust` holds its safe agent's
    if isinstance(getattr(state, "safe", state), spot_check.SpotCheck):
        return not spot_check.has_guarantee(problem.normalised())
    return name in ("anytime", "blind") or not getattr(state, "is_audited", True)
