"""Finding our environment beneath a stack of wrappers."""

from typing import Any, TypeVar

from fidelity_gym.envs import FidelityEnv, FidelityVectorEnv

Inner = TypeVar("Inner", FidelityEnv, FidelityVectorEnv)


def inner(env: Any, expected: type[Inner]) -> Inner:
    unwrapped = getattr(env, "unwrapped", None)
    if not isinstance(unwrapped, expected):
        maker = "make" if expected is FidelityEnv else "make_vec"
        raise ValueError(
            f"expected a fidelity_gym environment from gymnasium.{maker}; got {env!r}. "
            "fidelity_gym.wrappers is for single ones, fidelity_gym.wrappers.vector for vector ones"
        )
    return unwrapped
