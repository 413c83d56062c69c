"""`auto`: our best algorithm for the problem. It knows the model, f and T.

On stochastic rewards, it plays the algorithm made for f's family if there is one (docs/agents.md).
Otherwise it plans for optimistic means: exactly if that is cheap, and approximately if not. On
adversarial rewards it plays `trust`, which follows that choice, audits it, and falls back on a safe
agent. Where the audit doesn't cover the comparator, the safe agent plays alone.

Guarantee: none on stochastic rewards. On adversarial ones, that of `trust` or of the safe agent;
docs/adversarial.md has it for each id.

Examples:
    >>> import agents, gymnasium
    >>> agents.make("auto", gymnasium.make("Window-v0")).name
    'planner'
"""

from agents._choice import stochastic
from agents.algorithms.adversarial.trust import can_audit
from agents.algorithms.adversarial.trust.safe_agents import NONE, safe_agent
from fidelity_gym import Problem


def choose(problem: Problem, adversarial: bool) -> str:
    if not adversarial:
        return stochastic.choose(problem)
    safe = safe_agent(problem)
    if safe != NONE and not can_audit(problem, safe):
        return safe
    return f"trust:trusted={stochastic.choose(problem)},safe={safe}"
