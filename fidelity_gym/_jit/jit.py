"""The options with which Numba compiles. An edit to any of `_SOURCES` renews all cached code."""

import functools
from pathlib import Path
from types import FunctionType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic, overload, overload_method

from fidelity_gym._jit.cache import enable_cache
from fidelity_gym._jit.compile_errors import KernelError, compile_failures, explained
from fidelity_gym._jit.compile_inputs import METHODS, digest, is_ours, method_of
from fidelity_gym._jit.kernels import Kernel, KernelOfState, as_python
from fidelity_gym._jit.shortcuts import LOOKUP_TYPES, caller_checks, options
from fidelity_gym._jit.versions import current, versioned

_SOURCES = [Path(__file__).with_name(name) for name in ("jit.py", "shortcuts.py", "histories.py")]
_VERSIONS = numba.__version__, llvmlite.__version__, np.__version__
_COMPILER = digest(*_VERSIONS, *map(Path.read_bytes, _SOURCES))
_INLINED = options(allocates=False, from_python=False)


def entry(kernel: Kernel) -> Any:
    """Numba's form of a kernel, for calls from Python."""
    return _dispatcher(current(kernel), True, bool(kernel.check_bounds))


def callee(kernel: Kernel) -> Any:
    """Numba's form of a kernel, for the function that is being compiled."""
    if kernel.check_bounds is not None:  # a user's, which Python calls too
        return entry(kernel)
    return _dispatcher(current(kernel), False, caller_checks())


@functools.cache
def _dispatcher(kernel: Kernel, from_python: bool, checked: bool) -> Any:
    """The entry from Python is slow to compile, so callees get none."""
    if numba.config.DISABLE_JIT:
        return as_python(kernel)
    source, bound = kernel.py_func, kernel.bound.values()
    function = FunctionType(
        source.__code__, source.__globals__, None, source.__defaults__, source.__closure__
    )
    names = [f"{v.__module__}.{v.__name__}" if callable(v) else v for v in bound]
    variant = digest(source.__qualname__, names, from_python, checked)
    result = numba.njit(boundscheck=checked, **options(kernel.allocates, from_python))(function)
    version = digest(_COMPILER, kernel.inputs.digest, from_python, checked)
    enable_cache(result, kernel, f"{source.__name__}_{variant}", version)
    return result


@functools.cache
def kernel_of_state_type(lookup: KernelOfState) -> Any:
    """Numba's type for `lookup`, which finds the kernel when its caller is compiled."""

    def placeholder() -> None: ...

    @overload(placeholder, jit_options=_INLINED, strict=False)
    def _find(state: Any, *arguments: Any) -> Any:
        found = lookup.of(state.instance_class)
        target = callee(found) if isinstance(found, Kernel) else found

        def call(state: Any, *arguments: Any) -> Any:
            return target(state, *arguments)

        call.__qualname__ = f"call_{target.py_func.__qualname__}"  # it is linked by name
        if current(found) is not found:  # no digest has followed it, so it must not be stored
            call.__module__ = found.__module__
        return call

    context = numba.njit(placeholder).typingctx
    context.refresh()
    LOOKUP_TYPES.append(context.resolve_value_type(placeholder))
    return LOOKUP_TYPES[-1]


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
        return _dispatcher(_our_method(method), False, True) if caller_checks() else None
    kernels = vars(owner).get("_kernels") or versioned(owner)._kernels
    function = _dispatcher(kernels[name], False, True)
    try:
        function.compile(tuple(map(numba.types.unliteral, types)))
    except compile_failures() as error:
        raise KernelError(f"{name} can't be compiled: {explained(method, error)}") from None
    return function


@functools.cache
def _our_method(method: Any) -> Kernel:
    return Kernel(method, allocates=False)


@intrinsic
def _uncounted(typing_context: Any, history: Any) -> Any:
    """A history whose arrays have no reference counts, which a user's method would keep changing.

    Its caller holds the arrays, and the method can't keep them.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = cgutils.unpack_tuple(builder, values[0])
        for place, kind in enumerate(history):
            if isinstance(kind, numba.types.Array):
                array = context.make_array(kind)(context, builder, parts[place])
                array.meminfo = cgutils.get_null_value(array.meminfo.type)
                parts[place] = array._getvalue()
        return context.make_tuple(builder, history, parts)

    return history(history), generate


@_method("advance")
def _advance(self: Any, arm: Any) -> Any:
    if checked := _checked("advance", self, arm):
        return lambda self, arm: checked(_uncounted(self), arm)
    return method_of(self.instance_class, "advance")


@_method("bonus")
def _bonus(self: Any, arm: Any) -> Any:
    if checked := _checked("bonus", self, arm):
        return lambda self, arm: checked(_uncounted(self), arm)
    return method_of(self.instance_class, "bonus")


@_method("plan_ahead")
def _plan_ahead(self: Any, history: Any, means: Any, arms: Any) -> Any:
    if checked := _checked("plan_ahead", self, history, means, arms):
        return lambda self, history, means, arms: checked(self, history, means, arms)
    return method_of(self.instance_class, "plan_ahead")
