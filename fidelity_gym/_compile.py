"""The ways in which the project calls Numba."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def _jit(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        # Numba found nowhere to write its cache: a read-only install, or code typed at a prompt.
        return numba.njit(**options)(function)


def compiled(function: Function) -> Function:
    """Compile a function that may allocate arrays."""
    return _jit(function, _nrt=True)


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing, for use once a round.

    Without allocation Numba can leave out its reference counting, whose atomic updates would
    otherwise cost more than most bandit algorithms do. A kernel may call a `compiled` function
    that returns no array.
    """
    return _jit(function, _nrt=False, forceinline=True)


def template(function: Function) -> Function:
    """Paste a function into each compiled caller, so that it can take functions as arguments.

    An ordinary call that passes a function can't be cached, and compiles in every process.
    """
    return _jit(function, inline="always")


def specialised(function: Any, *examples: Any) -> Callable[..., Any]:
    """The machine code of `function` for arguments of just the types of `examples`.

    An ordinary call first works out those types, which for a nested state takes longer than a
    round does. This one checks nothing.
    """
    if not numba.extending.is_jitted(function):
        return function
    return function.compile(tuple(map(numba.typeof, examples)))
