"""Which algorithm the names `paper`, `auto`, `anytime` and `blind` stand for on a problem.

Each chooser gets the public problem and whether its rewards are adversarial, never the rewards. It
returns an algorithm's name, with parameters as in "kl-ucb:lookahead=true", or raises ValueError.
"""

from collections.abc import Callable

from agents._choice import adversarial, anytime, blind, paper, stochastic
from fidelity_gym import Problem


def _auto(problem: Problem, is_adversarial: bool) -> str:
    return (adversarial if is_adversarial else stochastic).choose(problem)


CHOOSERS: dict[str, Callable[[Problem, bool], str]] = {
    "paper": paper.choose,
    "auto": _auto,
    "anytime": anytime.choose,
    "blind": blind.choose,
}


def lacks_guarantee(name: str, state: object) -> bool:
    """Whether an agent that is meant for any rewards has no guarantee on adversarial ones.

    `state` is its first. That of `trust` says whether it has a safe agent to fall back on.
    """
    return name in ("anytime", "blind") or not getattr(state, "is_audited", True)
