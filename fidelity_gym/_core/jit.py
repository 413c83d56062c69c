"""The ways in which the project calls Numba."""

import functools
from types import FunctionType
from typing import Any

import numba
from numba.core.targetconfig import ConfigStack
from numba.extending import overload_method

from fidelity_gym._core.cache import Cache, digest, stamp
from fidelity_gym._core.kernels import Kernel, as_python

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def njit(function: Any, allocates: bool, **options: Any) -> Any:
    return numba.njit(_nrt=allocates, forceinline=not allocates, **_OPTIONS, **options)(function)


@functools.cache
def dispatcher(kernel: Kernel, from_python: bool, checked: bool) -> Any:
    """Much of the time to compile a function goes on its entry from Python, so callees get none."""
    if numba.config.DISABLE_JIT:
        return as_python(kernel)
    source, bound = kernel.py_func, kernel.bound.values()
    function = FunctionType(source.__code__, source.__globals__, None, source.__defaults__)
    names = [f"{v.__module__}.{v.__name__}" if callable(v) else v for v in bound]
    checks = checked if numba.config.BOUNDSCHECK is None else bool(numba.config.BOUNDSCHECK)
    variant = f"{source.__name__}_{digest(source.__qualname__, names, from_python, checks)}"
    version = stamp(source, *bound)
    # Machine code from different processes is linked by name.
    function.__qualname__ = f"{variant}_{version}"
    result = njit(
        function, kernel.allocates, boundscheck=checks, no_cpython_wrapper=not from_python
    )
    if version:
        result._cache = Cache(function, variant, version)
    return result


def _caller_checks() -> bool:
    caller = ConfigStack.top_or_none()
    return bool(caller and caller.boundscheck)


def callee_type(kernel: Kernel) -> Any:
    """Our kernels check their indices when their caller does."""
    return numba.typeof(dispatcher(kernel, False, _caller_checks()))


# Kernels may call two methods of a NamedTuple: a history's `advance`, and a planner's `plan_ahead`.
# They are declared for all tuples, so that a field of the same name comes first.
_method = functools.partial(
    overload_method,
    numba.types.BaseTuple,
    jit_options={"_nrt": False, "forceinline": True, "no_cpython_wrapper": True, **_OPTIONS},
    strict=False,
)


@functools.cache
def _checked(method: Any) -> Any:
    return dispatcher(Kernel(method, allocates=False), False, True)


@_method("advance")
def _advance(self: Any, arm: Any) -> Any:
    method = self.instance_class.advance
    checked: Any = _caller_checks() and _checked(method)
    return (lambda self, arm: checked(self, arm)) if checked else method


@_method("plan_ahead")
def _plan_ahead(self: Any, history: Any, means: Any, arms: Any) -> Any:
    method = self.instance_class.plan_ahead
    checked: Any = _caller_checks() and _checked(method)
    return (
        (lambda self, history, means, arms: checked(self, history, means, arms))
        if checked
        else method
    )
