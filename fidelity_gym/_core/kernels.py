"""Marking functions for compilation. Numba takes seconds to start, so it waits until needed."""

import functools
import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, overload

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

PACKAGES = tuple(Path(__file__).parents[2] / name for name in ("fidelity_gym", "agents"))
"""Ours, lowest first."""


class Kernel:
    """One of our functions, compiled when Python or compiled code first calls it."""

    def __init__(self, function: Any, allocates: bool, bound: dict[str, Any] | None = None) -> None:
        functools.update_wrapper(self, function)
        self.py_func, self.allocates, self.bound = function, allocates, bound or {}

    def __call__(self, *arguments: Any) -> Any:
        return self.dispatcher(*arguments)

    def __reduce__(self) -> str:
        return self.py_func.__qualname__

    @functools.cached_property
    def dispatcher(self) -> Any:
        from fidelity_gym._core.jit import dispatcher

        return dispatcher(self, from_python=True, checked=False)

    @property
    def _numba_type_(self) -> Any:
        """What Numba asks of a global that it doesn't know."""
        from fidelity_gym._core.jit import callee_type

        return callee_type(self)


def is_ours(function: Any) -> bool:
    """Whether a function, a compiled one or a code object comes from our packages."""
    function = inspect.unwrap(function)
    file = Path(getattr(function, "__code__", function).co_filename)
    return any(map(file.is_relative_to, PACKAGES))


def _marked(function: Any, allocates: bool, check_bounds: bool) -> Any:
    if function is None:
        return functools.partial(_marked, allocates=allocates, check_bounds=check_bounds)
    if is_ours(function):
        return Kernel(function, allocates)
    from fidelity_gym._core.jit import njit

    # Never cached, because Numba would freeze the values of the user's globals.
    return njit(function, allocates, boundscheck=check_bounds)


@overload
def kernel(function: Function) -> Function: ...
@overload
def kernel(*, check_bounds: bool) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, *, check_bounds: bool = True) -> Any:
    """Compile a function that allocates nothing, for use once a round.

    Without allocation Numba can leave out its reference counting, whose atomic updates would
    otherwise cost more than most bandit algorithms do. A kernel may call a `compiled` function
    that returns no array.

    An index past the end of an array raises IndexError. `@kernel(check_bounds=False)` is faster,
    and then such an index gives a wrong number or a crash.
    """
    return _marked(function, False, check_bounds)


@overload
def compiled(function: Function) -> Function: ...
@overload
def compiled(*, check_bounds: bool) -> Callable[[Function], Function]: ...
def compiled(function: Any = None, *, check_bounds: bool = True) -> Any:
    """Like `kernel`, for a function that may allocate arrays, and is slower to call."""
    return _marked(function, True, check_bounds)


@kernel
def unsigned(index: int) -> int:
    """`index`, for use within brackets, where it spares the code that wraps negative ones."""
    return np.uintp(index)  # type: ignore[return-value]


def bound_kernel(template: Any, **values: Any) -> Kernel:
    """A copy of `template` whose named globals are these kernels, classes and numbers.

    Passing kernels as arguments would be plainer, but Numba can't cache such a call.
    """
    return Kernel(FunctionType(template.__code__, template.__globals__ | values), False, values)


@functools.lru_cache(maxsize=256)
def as_python(function: Any) -> Callable[..., Any]:
    """A compiled function as plain Python, with those that it calls by name. Some take arrays."""
    source = getattr(function, "py_func", function)
    callees = {
        name: lambda *arguments, callee=callee: as_python(callee)(*arguments)
        for name in source.__code__.co_names
        if hasattr(callee := source.__globals__.get(name), "py_func")
    }
    parts = source.__globals__ | callees, None, source.__defaults__, source.__closure__
    return np.errstate(over="ignore")(FunctionType(source.__code__, *parts))  # hashes wrap around


def compiled_if_worthwhile(function: Any, steps: int = 1) -> Callable[..., Any]:
    """For hashes and sums, which come out the same either way: a few don't justify Numba."""
    return function.dispatcher if steps > 10**5 or "numba" in sys.modules else as_python(function)


def specialised(function: Any, *examples: Any) -> Callable[..., Any]:
    """The machine code of `function` for arguments of just the types of `examples`.

    An ordinary call first works out those types, which for a nested state takes longer than a
    round does. This one checks nothing.
    """
    import numba

    function = getattr(function, "dispatcher", function)
    if not numba.extending.is_jitted(function):  # under NUMBA_DISABLE_JIT, for a debugger
        return function
    return function.compile(tuple(map(numba.typeof, examples)))
