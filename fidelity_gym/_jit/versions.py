"""Fixed copies of users' code, one for each digest.

Our own code doesn't change while Python runs, but a user's may: a notebook's cell runs again, or a
loop sets a global. So Numba is given a copy that holds the present values of the globals. That copy
can't change, and is compiled and cached just as ours is.
"""

import collections
import functools
import threading
from collections.abc import Callable
from contextlib import suppress
from types import CellType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from fidelity_gym._jit.compile_inputs import (
    METHODS,
    CompileInputs,
    attributes_of,
    globals_of,
    is_library,
    is_named_tuple,
    is_ours,
    method_of,
    module_kernels,
)
from fidelity_gym._jit.foreign import renew
from fidelity_gym._jit.kernels import Kernel, UsersKernel, bound_kernel
from fidelity_gym._jit.live_classes import keep_live

_LOCK = threading.RLock()
_COPIES: dict[tuple[Any, ...], Any] = {}
_CLASSES_BY_NAME: collections.Counter[str] = collections.Counter()
_is_our_class = functools.cache(is_ours)


def recompile_changed(*code: Any) -> None:
    """Make later calls from Python, of `code` and its callees, follow their present globals."""
    inputs = CompileInputs(*code)
    for function in inputs.foreign:
        renew(function, CompileInputs(function).digest)
    for kernel in filter(_may_change, inputs.kernels):
        vars(kernel).pop("dispatcher", None)


def current(function: Any) -> Any:
    """A kernel as it is now, in a form that later changes to its globals don't reach."""
    if _may_change(function) or not isinstance(function, Kernel):
        recompile_changed(function)
    with _LOCK:
        return _fixed_kernel(function)


def specialised(function: Any, *examples: Any) -> Callable[..., Any]:
    """The machine code of `function` for arguments of just the types of `examples`.

    An ordinary call first works out those types, which for a nested state takes longer than a
    round does. This one checks nothing.
    """
    import numba

    function = current(function)
    dispatcher = function.dispatcher if isinstance(function, Kernel) else function
    if not numba.extending.is_jitted(dispatcher):  # under NUMBA_DISABLE_JIT, for a debugger
        return dispatcher
    return dispatcher.compile(tuple(map(numba.typeof, examples)))


def versioned(named_tuple: Any, **kernels: Any) -> Any:
    """The class to give to compiled code in place of a NamedTuple whose methods it calls.

    Numba tells NamedTuples apart by name, and compiles a method only once. So a user's class gets
    a subclass with a name of its own, and a new one whenever its methods' inputs have changed.
    `KernelOfState` finds `kernels` for that subclass, in place of those of its module.
    """
    original = vars(named_tuple).get("_original", named_tuple)
    kernels = vars(named_tuple).get("_given", {}) | kernels
    if not kernels and _is_our_class(original):
        return original
    keep_live(original)
    recompile_changed(original, *kernels.values())
    with _LOCK:
        return _fixed_class(original, kernels)


def with_current_code(state: Any, *callers: Any) -> Any:
    """The same state, with its classes and kernels as they are now, for these kernels to take."""
    if not isinstance(state, tuple):
        return current(state) if callable(state) else state
    cls = type(state)
    if "_original" in vars(cls):
        cls = versioned(cls)
    elif is_named_tuple(cls) and not _is_our_class(cls):
        looks_up = CompileInputs(*callers).looks_up
        cls = versioned(cls, **module_kernels(cls) if looks_up else {})
    return tuple.__new__(cls, (with_current_code(part, *callers) for part in state))


class _Part(NamedTuple):
    state: Any


inner: Any = None


def _on_inner_state(part: _Part, *arguments: Any) -> Any:
    return inner(part.state, *arguments)


def with_kernels(state: Any, **kernels: Any) -> Any:
    """`state`, wrapped so that `KernelOfState` runs these kernels on it, whatever its class."""
    outer = {name: bound_kernel(_on_inner_state, inner=each) for name, each in kernels.items()}
    return versioned(_Part, **outer)(state)


def _may_change(function: Any) -> bool:
    return isinstance(function, UsersKernel) and not function.is_fixed


def _fixed_kernel(kernel: Any) -> Any:
    if not _may_change(kernel):
        return kernel
    inputs, source = CompileInputs(kernel), kernel.py_func
    code = source.__code__
    # Errors name the place of a function, and what it returns is of this process's classes.
    key = inputs.digest, code.co_filename, code.co_firstlineno, code.co_name, *inputs.classes
    if key not in _COPIES:
        cells = tuple(CellType() for _ in code.co_freevars)
        # Under this module's name, since Numba imports a function's module to load its code.
        function = FunctionType(code, {"__name__": __name__}, None, None, cells)
        copy = UsersKernel(function, kernel.allocates, kernel.bound, kernel.check_bounds)
        copy.is_fixed, _COPIES[key] = True, copy  # before its callees, one of which may call it
        fixed = functools.partial(_fixed, reader=source, looks_up=inputs.looks_up, modules={})
        function.__defaults__ = fixed(source.__defaults__)
        function.__globals__.update({name: fixed(v) for name, v in globals_of(source).items()})
        for cell, live in zip(cells, source.__closure__ or (), strict=True):
            with suppress(ValueError):  # a variable that has no value yet
                cell.cell_contents = fixed(live.cell_contents)
    return _COPIES[key]


def _fixed(value: Any, reader: FunctionType, looks_up: bool, modules: dict[Any, Any]) -> Any:
    """A copy of what `reader` finds in a global. `modules` holds the copies of modules so far."""
    fixed = functools.partial(_fixed, reader=reader, looks_up=looks_up, modules=modules)
    if isinstance(value, np.ndarray):
        return value.copy(order="A")
    if isinstance(value, tuple):
        return tuple.__new__(fixed(type(value)), map(fixed, value))
    if is_named_tuple(value) and not _is_our_class(value) and "_original" not in vars(value):
        return _fixed_class(value, module_kernels(value) if looks_up else {})
    if isinstance(value, ModuleType) and not is_library(value.__name__):
        if value not in modules:
            copy = modules[value] = ModuleType(value.__name__)
            vars(copy).update({name: fixed(v) for name, v in attributes_of(value, reader).items()})
        return modules[value]
    return _fixed_kernel(value)


def _fixed_class(original: Any, given: dict[str, Any]) -> Any:
    methods = {name: method_of(original, name) for name in METHODS}
    kernels = given | {
        name: UsersKernel(method, allocates=True, check_bounds=True)
        for name, method in methods.items()
        if method and not is_ours(method)
    }
    if not (kernels or any(methods.values())):
        return original
    inputs = CompileInputs(original, *sorted(given.items()))
    key = inputs.digest, *inputs.classes
    if key not in _COPIES:
        name = f"{original.__name__}_{inputs.digest}"  # cached machine code is linked by name
        _CLASSES_BY_NAME[name] += 1
        members = {
            "__slots__": (),
            "__module__": original.__module__,
            "__reduce__": lambda self: (_unpickled, (original, tuple(self), given)),
            "_original": original,
            "_given": given,
            "_kernels": {},
        }
        copy = _COPIES[key] = type(f"{name}_{_CLASSES_BY_NAME[name]}", (original,), members)
        vars(copy)["_kernels"].update((n, _fixed_kernel(k)) for n, k in sorted(kernels.items()))
    return _COPIES[key]


def _unpickled(named_tuple: Any, fields: tuple[Any, ...], kernels: Any = ()) -> Any:
    return versioned(named_tuple, **dict(kernels))._make(fields)
