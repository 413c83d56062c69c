"""The options with which Numba compiles. An edit here or in callees.py renews all cached code."""

import functools
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba.extending import overload, overload_method

from fidelity_gym._core.cache import enable_cache
from fidelity_gym._core.compile_errors import KernelError, explained
from fidelity_gym._core.compile_inputs import METHODS, digest, is_ours, method_of
from fidelity_gym._core.kernels import Kernel, KernelOfState, as_python, recompile_changed

try:
    from numba.core.cpu import CPUTargetOptions
    from numba.core.errors import NumbaError
    from numba.core.registry import cpu_target
    from numba.core.targetconfig import ConfigStack

    from fidelity_gym._core.callees import CalleeCompiler

    for _option in ("_nrt", "forceinline", "no_cfunc_wrapper", "no_cpython_wrapper"):
        getattr(CPUTargetOptions, _option)
except (AttributeError, ImportError) as error:
    raise ImportError(
        f"fidelity-gym uses a private part of Numba that {numba.__version__} lacks ({error}). It "
        "is tested with Numba 0.61 to 0.68: pip install 'numba>=0.61,<0.69'"
    ) from error

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_CALLEE = {"no_cpython_wrapper": True, "pipeline_class": CalleeCompiler}
_INLINED = {"_nrt": False, "forceinline": True, **_CALLEE, **_OPTIONS}
_SOURCES = Path(__file__), Path(__file__).with_name("callees.py")
_COMPILER = digest(numba.__version__, np.__version__, *map(Path.read_bytes, _SOURCES))


def njit(function: Any, allocates: bool, **options: Any) -> Any:
    return numba.njit(_nrt=allocates, forceinline=not allocates, **_OPTIONS, **options)(function)


@functools.cache
def dispatcher(kernel: Kernel, from_python: bool, checked: bool) -> Any:
    """Numba's form of a kernel. The entry from Python is slow to compile, so callees get none."""
    if numba.config.DISABLE_JIT:
        return as_python(kernel)
    source, bound = kernel.py_func, kernel.bound.values()
    function = FunctionType(
        source.__code__, source.__globals__, None, source.__defaults__, source.__closure__
    )
    names = [f"{v.__module__}.{v.__name__}" if callable(v) else v for v in bound]
    checks = checked if numba.config.BOUNDSCHECK is None else bool(numba.config.BOUNDSCHECK)
    variant = f"{source.__name__}_{digest(source.__qualname__, names, from_python, checks)}"
    version = digest(_COMPILER, kernel.version)
    # Machine code from different processes is linked by name.
    function.__qualname__ = f"{variant}_{version}"
    options = {"no_cpython_wrapper": False} if from_python else _CALLEE
    result = njit(function, kernel.allocates, boundscheck=checks, **options)
    if kernel.version:
        enable_cache(result, variant, version)
    return result


def _caller_checks() -> bool:
    caller = ConfigStack.top_or_none()
    return bool(caller and caller.boundscheck)


def callee_type(kernel: Kernel) -> Any:
    """Our kernels check their indices when their caller does."""
    return numba.typeof(dispatcher(kernel, False, _caller_checks()))


def kernel_of_state_type(lookup: KernelOfState) -> Any:
    """Numba's type for `lookup`, which finds the kernel when its caller is compiled."""

    def placeholder() -> None: ...

    @overload(placeholder, jit_options=_INLINED, strict=False)
    def _find(state: Any, *arguments: Any) -> Any:
        found = lookup.of(state.instance_class)
        callee = dispatcher(found, False, _caller_checks()) if isinstance(found, Kernel) else found

        def call(state: Any, *arguments: Any) -> Any:
            return callee(state, *arguments)

        call.__qualname__ = f"call_{callee.py_func.__qualname__}"  # it is linked by name
        return call

    context = cpu_target.typing_context
    context.refresh()
    return context.resolve_value_type(placeholder)


def _method(name: str) -> Any:
    """Lets kernels call a method of a NamedTuple. A field of the same name comes first."""
    assert name in METHODS, "the cache's digest must cover it"
    return overload_method(numba.types.BaseTuple, name, jit_options=_INLINED, strict=False)


def _checked(name: str, *types: Any) -> Any:
    """The method compiled with index checks, or None if it is ours and its caller has none."""
    owner = types[0].instance_class
    if (method := method_of(owner, name)) is None:
        raise KernelError(f"{owner.__name__} has no method {name}")
    if is_ours(method):
        return _our_checked(method) if _caller_checks() else None
    function = _users_checked(owner, name)
    recompile_changed(function)
    try:
        function.compile(tuple(map(numba.types.unliteral, types)))
    except (NumbaError, TypeError, ValueError, NotImplementedError) as error:
        raise KernelError(f"{name} can't be compiled: {explained(method, error)}") from None
    return function


@functools.cache
def _our_checked(method: Any) -> Any:
    return dispatcher(Kernel(method, allocates=False), False, True)


@functools.cache
def _users_checked(owner: type, name: str) -> Any:
    return njit(method_of(owner, name), allocates=True, boundscheck=True, no_cpython_wrapper=True)


@_method("advance")
def _advance(self: Any, arm: Any) -> Any:
    if checked := _checked("advance", self, arm):
        return lambda self, arm: checked(self, arm)
    return method_of(self.instance_class, "advance")


@_method("plan_ahead")
def _plan_ahead(self: Any, history: Any, means: Any, arms: Any) -> Any:
    if checked := _checked("plan_ahead", self, history, means, arms):
        return lambda self, history, means, arms: checked(self, history, means, arms)
    return method_of(self.instance_class, "plan_ahead")
