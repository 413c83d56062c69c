"""Agents by name."""

import secrets
from typing import Any

import gymnasium

from agents import _choice, _oracle
from agents._agent import Agent, Recipe
from agents.algorithms import ALGORITHMS
from agents.compiled import CompiledRecipe, check_parameters, misfit
from fidelity_gym._checks import one_of
from fidelity_gym._forms import parse_spec
from fidelity_gym.envs import FidelityEnv
from fidelity_gym.envs.interface import inner

_CHOOSERS = {"paper": _choice.paper, "auto": _choice.auto}
_RL = ("ppo", "a2c", "dqn", "sb3")


def make(name: str, env: gymnasium.Env, seed: int | None = None, **parameters: Any) -> Agent:
    """A fresh agent for one episode of `env`.

    `name` is one of `names(env)`. "paper" is the paper's algorithm for the setting, and "auto" is
    our best; `agent.name` says which that was. Parameters are keywords, or follow the name as in
    "fewa:alpha=0.06,sigma=0.5". The agent's random numbers are independent of the environment's,
    even under the same seed.
    """
    ready = recipe(name, env, **parameters).trained(progress=True)
    return ready(env, secrets.randbits(32) if seed is None else seed)


def names(env: gymnasium.Env | None = None) -> list[str]:
    """The agents that can play `env`, or all of them."""
    compiled = list(ALGORITHMS)
    choosers = list(_CHOOSERS)
    if env is not None:
        problem = inner(env, FidelityEnv).problem
        compiled = [name for name in compiled if not misfit(ALGORITHMS[name], problem)]
        if problem.family == "general":
            choosers.remove("paper")
    return [*choosers, *compiled, "oracle", *_RL]


def recipe(entry: str, env: gymnasium.Env, /, **keywords: Any) -> Recipe:
    """Check a name and its parameters against `env`. This is quick: nothing trains yet."""
    name, parameters = parse_spec(entry)
    one_of("agent", name, names())
    parameters |= keywords
    game = inner(env, FidelityEnv)._game
    if name in _RL:
        from agents.rl._recipes import rl_recipe

        return rl_recipe(name, env, parameters)
    if name == "oracle":
        check_parameters(name, _oracle.OracleRecipe, parameters)
        return _oracle.OracleRecipe(game, **parameters)
    problem = game.problem
    algorithm = ALGORITHMS[
        _CHOOSERS[name](problem, game.adversarial) if name in _CHOOSERS else name
    ]
    if reason := misfit(algorithm, problem):
        raise ValueError(f"{reason}. These agents can: {', '.join(names(env))}")
    compiled = CompiledRecipe(algorithm, problem, parameters)
    compiled.note = algorithm.name if name in _CHOOSERS else ""
    return compiled
