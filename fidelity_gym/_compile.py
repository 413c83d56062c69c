"""The ways in which the project calls Numba."""

import contextlib
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parents[1]
_SOURCES = {
    path: source
    for package in ("fidelity_gym", "agents")
    for path in sorted((_ROOT / package).rglob("*.py"))
    if re.search(rb"@kernel|@compiled", source := path.read_bytes())
}
"""Our files with compiled code."""
_VERSION = hashlib.sha256(b"".join(_SOURCES.values())).hexdigest()[:8]


def _is_ours(function: Callable[..., Any]) -> bool:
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
    return _jit(function, _is_ours(function), _nrt=True)


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing, for use once a round.

    Without allocation Numba can leave out its reference counting, whose atomic updates would
    otherwise cost more than most bandit algorithms do. A kernel may call a `compiled` function
    that returns no array.
    """
    return _jit(function, _is_ours(function), _nrt=False, forceinline=True)


@kernel
def unsigned(index: int) -> int:
    """`index`, for use within brackets, where it spares the code that wraps negative ones."""
    return np.uintp(index)  # type: ignore[return-value]


def bound_kernel(template: Function, **values: Any) -> Function:
    """Compile a copy of `template` whose named globals are these kernels and numbers.

    Passing kernels as arguments would be plainer, but Numba can't cache such a call.
    """
    function: Any = FunctionType(template.__code__, template.__globals__ | values)
    for value in values.values():
        name = f"{value.__module__}_{value.__name__}" if callable(value) else value
        function.__qualname__ += f"_{name}"
    return _jit(function, all(map(_is_ours, filter(callable, values.values()))), _nrt=False)


def specialised(function: Any, *examples: Any) -> Callable[..., Any]:
    """The machine code of `function` for arguments of just the types of `examples`.

    An ordinary call first works out those types, which for a nested state takes longer than a
    round does. This one checks nothing.
    """
    if not numba.extending.is_jitted(function):  # under NUMBA_DISABLE_JIT, for a debugger
        return function
    return function.compile(tuple(map(numba.typeof, examples)))
