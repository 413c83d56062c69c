"""A digest of everything that Numba reads when it compiles a function.

Machine code depends on the function's bytecode and on the values of its globals, which Numba turns
into constants. The digest follows those values, so it needs no list of files. It also stays the
same when a comment, a docstring or an unrelated function is edited.
"""

import enum
import functools
import hashlib
import inspect
import opcode
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from fidelity_gym._jit.foreign import overloads_of

METHODS = "advance", "bonus", "plan_ahead"
"""The methods of a NamedTuple that compiled code may call."""

STATE_KERNELS: set[str] = set()
"""The names of the kernels that compiled code looks up in the module of a NamedTuple."""

OUR_PACKAGES = "fidelity_gym", "agents"
_FOLDERS = tuple(f"{Path(__file__).parents[2] / name}{os.sep}" for name in OUR_PACKAGES)
_LIBRARIES = {"numba", "numpy", *sys.stdlib_module_names} - {"__main__"}
_CONSTANTS = int, float, complex, str, bytes, slice, enum.Enum, np.dtype, type(None)
_LOAD_GLOBAL = opcode.opmap["LOAD_GLOBAL"]


def is_ours(code: Any) -> bool:
    """Whether a class, a function, a compiled one or a code object comes from our packages."""
    if isinstance(code, type):
        file = getattr(sys.modules.get(code.__module__), "__file__", None) or ""
    else:
        code = inspect.unwrap(code)
        file = getattr(getattr(code, "__code__", code), "co_filename", "")
    return file.startswith(_FOLDERS)


def is_library(module: str | None) -> bool:
    """Whether a module is Python's, NumPy's or Numba's, so that its version stands for its code."""
    return str(module).partition(".")[0] in _LIBRARIES


def is_named_tuple(value: Any) -> bool:
    return isinstance(value, type) and issubclass(value, tuple) and hasattr(value, "_fields")


def method_of(named_tuple: type, name: str) -> Any:
    """The function to compile for a method: without our checks for Python callers. Or None."""
    method = getattr(named_tuple, name, None)
    method = getattr(method, "py_func", method)
    if not isinstance(method, FunctionType):
        return None
    return inspect.unwrap(method) if is_ours(method.__code__) else method


def module_kernels(named_tuple: type) -> dict[str, Any]:
    """Those of `STATE_KERNELS` that the module of a class has."""
    found = getattr(sys.modules.get(named_tuple.__module__), "__dict__", {})
    return {name: found[name] for name in sorted(STATE_KERNELS) if _is_compiled(found.get(name))}


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:10]


class CompileInputs:
    """What the machine code of some functions, or of some NamedTuples' methods, depends on.

    Attributes:
        digest: changes whenever the machine code could.
        kernels: the kernels among them and their callees.
        foreign: the functions that a user gave to Numba directly, each callee first.
        classes: the classes among them, in an order that the digest settles.
        looks_up: whether any of them calls a `KernelOfState`.
        is_portable: whether equal digests mean equal machine code in another process too.
    """

    def __init__(self, *roots: Any) -> None:
        self.kernels: list[Any] = []
        self.foreign: list[Any] = []
        self.classes: list[type] = []
        self.looks_up, self.is_portable = False, True
        self._hash = hashlib.sha256()
        self._seen: dict[int, tuple[int, Any]] = {}
        self._add(roots, in_our_code=False)
        for each in self.classes if self.looks_up else ():  # the list may grow
            if is_named_tuple(each) and not is_ours(each) and "_kernels" not in vars(each):
                self._add(tuple(module_kernels(each).items()), in_our_code=False)
        self.digest = self._hash.hexdigest()[:10]

    def are_ours(self) -> bool:
        """Whether no kernel or NamedTuple among them is a user's."""
        return all(map(is_ours, (*self.kernels, *filter(is_named_tuple, self.classes))))

    def _add(self, value: Any, in_our_code: bool) -> None:
        if isinstance(value, np.ndarray | np.generic):
            self._hash.update(f"{type(value)}{value.dtype}{value.shape}".encode() + value.tobytes())
        elif isinstance(value, _CONSTANTS):
            self._hash.update(f"{value!a},".encode())
        elif id(value) in self._seen:
            self._hash.update(f"@{self._seen[id(value)][0]},".encode())
        else:
            if callable(value):
                self._seen[id(value)] = len(self._seen), value
            if isinstance(value, type):
                self.classes.append(value)
            if callable(value) and not isinstance(value, type):
                in_our_code = is_ours(value)
            self._hash.update(b"(")
            for part in self._parts(value, in_our_code):
                self._add(part, in_our_code)
            self._hash.update(b")")

    def _parts(self, value: Any, in_our_code: bool) -> Iterator[Any]:
        if isinstance(value, tuple):
            yield from (type(value), *value)
        elif isinstance(value, frozenset):
            yield from sorted(map(repr, value))
        elif isinstance(value, CodeType):
            yield from _code_parts(value)
        elif isinstance(value, ModuleType):
            yield value.__name__
        elif isinstance(value, enum.EnumType):
            yield from value
        elif is_named_tuple(value):
            yield from self._class_parts(value)
        elif _is_compiled(value) and "allocates" in vars(value):
            self.kernels.append(value)
            yield from (*_function_parts(value.py_func), value.allocates, value.check_bounds)
        elif callable(value) and not isinstance(value, type) and is_ours(value):
            yield from _function_parts(inspect.unwrap(value))
        elif type(value).__name__ == "KernelOfState":
            self.looks_up = True
            yield value.__name__
        elif name := _library_name(value):
            yield name
        elif in_our_code:
            yield type(value).__name__
        else:
            self.is_portable = False
            yield id(value)
            # Numba's decorators keep the function that they compile as `__wrapped__`.
            function = getattr(value, "__dict__", {}).get("__wrapped__", value)
            if isinstance(function, FunctionType):
                yield from (*_function_parts(function), *overloads_of(value))
                self.foreign.append(value)

    def _class_parts(self, cls: Any) -> Iterator[Any]:
        original = vars(cls).get("_original", cls)
        yield from (original.__module__, original.__qualname__, cls._fields)
        yield original.__new__.__defaults__
        if original is not cls:
            yield from cls._kernels.items()
        elif is_ours(cls):
            yield from module_kernels(cls).items()
        for name in METHODS:
            if (method := method_of(cls, name)) and name not in vars(cls).get("_kernels", ()):
                # Numba compiles a method once, so that only a `versioned` class follows an edit.
                self.is_portable &= is_ours(method)
                yield from (name, method) if is_ours(method) else (name, *_function_parts(method))


def _code_parts(code: CodeType, docstring: str | None = None) -> Iterator[Any]:
    yield from (code.co_code, code.co_exceptiontable, code.co_argcount, code.co_kwonlyargcount)
    yield " ".join((*code.co_varnames, *code.co_names))
    yield from (None if constant is docstring else constant for constant in code.co_consts)


def _function_parts(function: FunctionType) -> Iterator[Any]:
    yield from _code_parts(function.__code__, function.__doc__)
    yield function.__defaults__
    values = list(globals_of(function).items())
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # a variable that has no value yet
            values.append((name, cell.cell_contents))
    modules: set[ModuleType] = set()
    for name, value in values:  # the list grows, to take in attributes such as `config.rate`
        yield from (name, value)
        if isinstance(value, ModuleType) and value not in modules:
            modules.add(value)
            if not is_library(value.__name__):
                values += attributes_of(value, function).items()


def globals_of(function: FunctionType) -> dict[str, Any]:
    """The globals that a function reads. One that merely shares an attribute's name isn't read."""
    names, _ = _names_in(function.__code__)
    return {name: function.__globals__[name] for name in names if name in function.__globals__}


def attributes_of(module: ModuleType, function: FunctionType) -> dict[str, Any]:
    """The attributes of a module that a function may read."""
    _, names = _names_in(function.__code__)
    return {name: getattr(module, name) for name in names if hasattr(module, name)}


@functools.lru_cache(maxsize=2048)
def _names_in(code: CodeType) -> tuple[list[str], list[str]]:
    """The globals that code loads, and all names that it uses, in its inner functions too."""
    loaded, used, high = set(), set(code.co_names), 0
    # `dis` would take most of the time of a run whose machine code is cached.
    for operation, argument in zip(code.co_code[::2], code.co_code[1::2], strict=True):
        if operation == _LOAD_GLOBAL:
            loaded.add(code.co_names[(high | argument) >> 1])
        high = (high | argument) << 8 if operation == opcode.EXTENDED_ARG else 0
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            inner_loaded, inner_used = _names_in(constant)
            loaded.update(inner_loaded)
            used.update(inner_used)
    return sorted(loaded), sorted(used)


def _library_name(value: Any) -> str | None:
    """The full name of a function or a class that Python, NumPy, Numba or we define."""
    module = getattr(value, "__module__", None) or type(value).__module__
    if str(module).startswith("numba.core.types") and not isinstance(value, type):
        return str(value)
    name = getattr(value, "__name__", None)
    if not (isinstance(name, str) and (is_library(module) or is_ours(value))):
        return None
    # A wrapper of a user's function may bear a library's module, but isn't found there.
    homes = sys.modules.get(module), sys.modules.get("random"), sys.modules.get("numpy.random")
    return f"{module}.{name}" if any(getattr(h, name, None) is value for h in homes) else None


def _is_compiled(value: Any) -> bool:
    return callable(value) and "py_func" in getattr(value, "__dict__", ())
