"""Agents by name."""

import json
import secrets
from collections.abc import Mapping
from typing import Any

import gymnasium

from agents._choice import CHOOSERS, lacks_guarantee
from agents._runtime.agent import Agent, CannotPlay, Recipe, for_this_instance, problem_of
from agents._runtime.algorithm import Algorithm, CompiledRecipe, check_parameters
from agents._runtime.oracle import OracleRecipe
from agents._runtime.trainable import Distribution
from agents.algorithms import ALGORITHMS
from fidelity_gym import Problem
from fidelity_gym._core import Game, flag, one_of, parse_spec, unwrapped_env
from fidelity_gym.envs import FidelityEnv

Playable = gymnasium.Env | Problem

_RL = ("ppo", "recurrent-ppo", "a2c", "dqn", "sb3")
_NEED_AN_ENVIRONMENT = ("oracle", *_RL)


def make(
    name: str,
    env: gymnasium.Env | Problem,
    seed: int | None = None,
    *,
    adversarial: bool | None = None,
    **parameters: Any,
) -> Agent:
    """A fresh agent for one episode of `env`.

    Args:
        name: one of `names(env)`. "paper" is the paper's algorithm for the setting, and "auto" is
            our best; `agent.name` says which that was. Parameters may follow the name, as in
            "fewa:alpha=0.06,sigma=0.5".
        env: an environment. For live use give a `Problem`, and call `act(None)` and
            `observe(arm, reward)`.
        seed: for the agent's random numbers, which are independent of the environment's even
            under the same seed. The default is a random one.
        adversarial: whether names such as "auto" choose for adversarial rewards. The default is
            what the environment has, and False for a `Problem`.
        **parameters: the algorithm's.

    Examples:
        >>> env = gymnasium.make("LoyaltyDecreasing-v0", means=[1, 1])
        >>> agent = make("paper", env, seed=0)
        >>> observation, info = env.reset(seed=0)
        >>> arm = agent.act(observation)
        >>> observation, reward, terminated, truncated, info = env.step(arm)
        >>> agent.observe(arm, reward, info)
        >>> agent
        <raw-ucb agent, round 1 of 1000>
    """
    ready = recipe(name, env, adversarial, **parameters).trained(progress=True)
    return for_this_instance(ready(env, secrets.randbits(32) if seed is None else seed), env)


def names(env: gymnasium.Env | Problem | None = None) -> list[str]:
    """The agents that can play an environment or a `Problem`, or all of them.

    Examples:
        >>> fitting = names(gymnasium.make("LoyaltyDecreasing-v0"))
        >>> "raw-ucb" in fitting, "batch-ucb" in fitting
        (True, False)
    """
    if env is None:
        return [*CHOOSERS, *ALGORITHMS, *_NEED_AN_ENVIRONMENT]
    return [name for name in names() if fits(name, env)]


def rl_parameters(name: str, given: dict[str, Any]) -> set[str]:
    """The names of an RL agent's parameters; and none for another agent."""
    if name not in _RL or name == "sb3":
        return set()
    from agents.rl._settings import parameters_of

    return parameters_of(name, given.get("protocol"))


def recipe(
    entry: str,
    env: Playable,
    adversarial: bool | None = None,
    instances: Distribution | None = None,
    /,
    **keywords: Any,
) -> Recipe:
    """Check a name and its parameters against `env`. This is quick: nothing trains yet.

    `instances` are those that `env` is one of, on which an RL agent trains.
    """
    name, parameters = parse_spec(entry)
    one_of("agent", name, names())
    parameters |= keywords
    if name in _NEED_AN_ENVIRONMENT and isinstance(env, Problem):
        raise ValueError(
            f"{name} needs an environment; these play a Problem: {', '.join(names(env))}"
        )
    if name in _RL and not isinstance(env, Problem):
        from agents.rl._recipes import rl_recipe

        return rl_recipe(name, env, parameters, instances)
    if name == "oracle":
        check_parameters(name, OracleRecipe, parameters)
        return OracleRecipe(_game_of(env), **parameters)
    adversarial = _is_adversarial(env, adversarial)
    algorithm, chosen = resolved(name, env, adversarial)
    problem = problem_of(env)
    if reason := algorithm.misfit(problem):
        raise CannotPlay(reason, f"These agents can: {', '.join(names(env))}")
    compiled = CompiledRecipe(algorithm, problem, chosen | parameters)
    compiled.lacks_guarantee = adversarial and lacks_guarantee(name, compiled, problem)
    if name in CHOOSERS:
        compiled.note = algorithm.name
        compiled.spec = spec_text(algorithm.name, chosen | parameters)
    if chosen:
        compiled.fingerprint = f"revision {compiled.revision} with {chosen}"
    elif compiled.revision != 1:
        compiled.fingerprint = f"revision {compiled.revision}"
    return compiled


def spec_text(name: str, parameters: Mapping[str, Any]) -> str:
    """A name with its parameters, as `make` takes it.

    Examples:
        >>> spec_text("trust", {"trusted": "kl-ucb:lookahead=true", "audit": False})
        'trust:trusted=kl-ucb:lookahead=true,audit=false'
    """
    as_json = json.JSONEncoder(separators=(",", ":"), default=str).encode
    listed = (f"{k}={v if isinstance(v, str) else as_json(v)}" for k, v in parameters.items())
    return f"{name}:{','.join(listed)}" if parameters else name


def resolved(
    name: str, env: Playable, adversarial: bool | None = None
) -> tuple[Algorithm, dict[str, Any]]:
    """The algorithm that a name means here, and the parameters that the name sets."""
    if name not in CHOOSERS:
        return ALGORITHMS[name], {}
    spec = CHOOSERS[name](problem_of(env).normalised(), _is_adversarial(env, adversarial))
    chosen, parameters = parse_spec(spec)
    return ALGORITHMS[chosen], parameters


def fits(name: str, env: Playable) -> bool:
    """Whether the agent of that name can play `env`, with its default parameters."""
    problem = problem_of(env)
    if name in _NEED_AN_ENVIRONMENT and isinstance(env, Problem):
        return False
    try:
        if name == "oracle":
            OracleRecipe(_game_of(env))
        return name in _NEED_AN_ENVIRONMENT or not resolved(name, env)[0].misfit(problem)
    except ValueError:
        return False


def _is_adversarial(env: Playable, given: bool | None) -> bool:
    if given is not None:
        return flag("adversarial", given)
    return not isinstance(env, Problem) and _game_of(env).adversarial


def _game_of(env: Playable) -> Game:
    return unwrapped_env(env, FidelityEnv).ledger.game
