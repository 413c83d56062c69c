"""What `auto` plays on adversarial rewards. docs/adversarial.md gives the reasons."""

from agents._choice import stochastic
from agents.algorithms.adversarial.trust import can_audit
from agents.algorithms.adversarial.trust.safe_agents import NONE, safe_agent
from fidelity_gym import Problem


def choose(problem: Problem) -> str:
    """`trust` around the choice for stochastic rewards, or the safe agent if no audit applies."""
    safe = safe_agent(problem)
    if safe != NONE and not can_audit(problem, safe):
        return safe
    return f"trust:trusted={stochastic.choose(problem)},safe={safe}"
