"""Agents by name."""

import contextlib
import json
import re
import secrets
from typing import Any

import gymnasium

from agents import _choice, _oracle
from agents._agent import Agent, Recipe
from agents.algorithms import ALGORITHMS
from agents.compiled import CompiledRecipe, check_parameters, fits
from fidelity_gym._checks import one_of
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
        compiled = [name for name in compiled if fits(ALGORITHMS[name], problem)]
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
    if not fits(algorithm, problem):
        raise ValueError(
            f"{name} can't play {problem.family} {problem.model}; it plays "
            f"{', '.join(algorithm.settings)}. These agents can: {', '.join(names(env))}"
        )
    compiled = CompiledRecipe(algorithm, problem, parameters)
    compiled.note = algorithm.name if name in _CHOOSERS else ""
    return compiled


def parse_spec(text: str) -> tuple[str, dict[str, Any]]:
    """Split "name:key=value,key=value". A comma inside brackets belongs to its value."""
    name, _, listed = str(text).partition(":")
    parameters = {}
    for item in filter(None, re.split(r",(?![^\[\]]*\])", listed)):
        key, equals, value = (part.strip() for part in item.partition("="))
        if not equals:
            raise ValueError(f"in {text!r}, {item!r} should be key=value")
        parameters[key] = parse_value(value)
    return name.strip(), parameters


def parse_value(text: str) -> Any:
    """JSON, or a number as Python writes it, or else plain text. Never code."""
    for read in (json.loads, int, float):
        with contextlib.suppress(ValueError):
            return read(text.lower() if text in ("True", "False") else text)
    return text
