"""Agents by name."""

import json
import secrets
from collections.abc import Mapping
from typing import Any

import gymnasium

from agents._choice import CHOOSERS
from agents._runtime.agent import Agent, Recipe, for_this_instance, problem_of
from agents._runtime.algorithm import Algorithm, CompiledRecipe, check_parameters
from agents._runtime.oracle import OracleRecipe
from agents.algorithms import ALGORITHMS
from fidelity_gym import Problem
from fidelity_gym._core import flag, one_of, parse_spec, unwrapped_env
from fidelity_gym.envs import FidelityEnv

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
    fitting = [name for name in (*CHOOSERS, *ALGORITHMS) if fits(name, env)]
    return fitting if isinstance(env, Problem) else [*fitting, *_NEED_AN_ENVIRONMENT]


def recipe(entry: str, env: Any, adversarial: bool | None = None, /, **keywords: Any) -> Recipe:
    """Check a name and its parameters against `env`. This is quick: nothing trains yet."""
    name, parameters = parse_spec(entry)
    one_of("agent", name, names())
    parameters |= keywords
    if name in _NEED_AN_ENVIRONMENT and isinstance(env, Problem):
        raise ValueError(
            f"{name} needs an environment; these play a Problem: {', '.join(names(env))}"
        )
    if name in _RL:
        from agents.rl._recipes import rl_recipe

        return rl_recipe(name, env, parameters)
    if name == "oracle":
        check_parameters(name, OracleRecipe, parameters)
        return OracleRecipe(unwrapped_env(env, FidelityEnv).ledger.game, **parameters)
    algorithm, chosen = resolved(name, env, adversarial)
    if reason := algorithm.misfit(problem_of(env)):
        raise ValueError(f"{reason}. These agents can: {', '.join(names(env))}")
    compiled = CompiledRecipe(algorithm, problem_of(env), chosen | parameters)
    compiled.note = algorithm.name if name in CHOOSERS else ""
    revision = algorithm.revision_for(problem_of(env))
    if chosen:
        compiled.fingerprint = f"revision {revision} with {chosen}"
    elif revision > 1:
        compiled.fingerprint = f"revision {revision}"
    return compiled


def spec_text(name: str, parameters: Mapping[str, Any]) -> str:
    """A name with its parameters, as `make` takes it.

    Examples:
        >>> spec_text("trust", {"trusted": "kl-ucb:lookahead=true", "audit": False})
        'trust:trusted=kl-ucb:lookahead=true,audit=false'
    """
    listed = (
        f"{key}={value if isinstance(value, str) else json.dumps(value, separators=(',', ':'))}"
        for key, value in parameters.items()
    )
    return f"{name}:{','.join(listed)}" if parameters else name


def resolved(
    name: str, env: Any, adversarial: bool | None = None
) -> tuple[Algorithm, dict[str, Any]]:
    """The algorithm that a name means here, and the parameters that the name sets."""
    if name not in CHOOSERS:
        return ALGORITHMS[name], {}
    if adversarial is None:
        adversarial = (
            not isinstance(env, Problem) and unwrapped_env(env, FidelityEnv).ledger.game.adversarial
        )
    chosen, parameters = parse_spec(
        CHOOSERS[name](problem_of(env), flag("adversarial", adversarial))
    )
    return ALGORITHMS[chosen], parameters


def fits(name: str, env: Any) -> bool:
    """Whether an algorithm, or a name such as "auto", can play `env`."""
    problem = problem_of(env)
    try:
        return not resolved(name, env)[0].misfit(problem)
    except ValueError:
        return False
