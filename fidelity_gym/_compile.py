"""The ways in which the project calls Numba."""

import contextlib
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parents[1]
_SOURCES = {
    path: source
    for package in ("fidelity_gym", "agents")
    for path in sorted((_ROOT / package).rglob("*.py"))
    if re.search(rb"@kernel|@compiled", source := path.read_bytes())
}
"""Our files with compiled code. This pattern matches itself, so this file is among them."""
_VERSION = hashlib.sha256(b"".join(_SOURCES.values())).hexdigest()[:8]


def is_ours(function: Callable[..., Any]) -> bool:
    return Path(getattr(function, "py_func", function).__code__.co_filename) in _SOURCES


def _jit(function: Function, cache: bool, **options: Any) -> Function:
    """Numba's cache misses edits to callees in other files, and freezes globals.

    So the name under which ours are cached changes with any of them, and users' aren't cached.
    """
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    if cache:
        function.__qualname__ += f"_{_VERSION}"
        # A read-only install may have nowhere to write a cache.
        with contextlib.suppress(RuntimeError):
            return numba.njit(cache=True, **options)(function)
    return numba.njit(**options)(function)


def compiled(function: Function) -> Function:
    """Compile a function that may allocate arrays."""
    return _jit(function, is_ours(function), _nrt=True)


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing, for use once a round.

    Without allocation Numba can leave out its reference counting, whose atomic updates would
    otherwise cost more than most bandit algorithms do. A kernel may call a `compiled` function
    that returns no array.
    """
    return _jit(function, is_ours(function), _nrt=False, forceinline=True)


def bound_kernel(template: Function, **kernels: Callable[..., Any]) -> Function:
    """Compile a copy of `template` in which the global names in `kernels` stand for them.

    Passing them as arguments would be plainer, but Numba can't cache such a call.
    """
    function: Any = FunctionType(template.__code__, template.__globals__ | kernels)
    function.__qualname__ += "".join(f"_{k.__module__}_{k.__name__}" for k in kernels.values())
    return _jit(function, all(map(is_ours, kernels.values())), _nrt=False)


def specialised(function: Any, *examples: Any) -> Callable[..., Any]:
    """The machine code of `function` for arguments of just the types of `examples`.

    An ordinary call first works out those types, which for a nested state takes longer than a
    round does. This one checks nothing.
    """
    if not numba.extending.is_jitted(function):  # under NUMBA_DISABLE_JIT, for a debugger
        return function
    return function.compile(tuple(map(numba.typeof, examples)))
