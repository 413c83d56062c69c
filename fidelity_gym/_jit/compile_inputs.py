"""A digest of everything that Numba reads when it compiles a function.

Machine code depends on the function's bytecode and on the values of its globals, which Numba turns
into constants. The digest follows those values, so it needs no list of files. It also stays the
same when a comment, a docstring or an unrelated function is edited.
"""

import enum
import hashlib
import inspect
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

METHODS = "advance", "plan_ahead"
"""The methods of a NamedTuple that compiled code may call."""

STATE_KERNELS: set[str] = set()
"""The names of the kernels that compiled code looks up in the module of a NamedTuple."""

_PACKAGES = tuple(Path(__file__).parents[2] / name for name in ("fidelity_gym", "agents"))
_LIBRARIES = {"numba", "numpy", *sys.stdlib_module_names}
_CONSTANTS = int, float, complex, str, bytes, slice, enum.Enum, np.generic, np.dtype, type(None)


def is_ours(code: Any) -> bool:
    """Whether a class, a function, a compiled one or a code object comes from our packages."""
    if isinstance(code, type):
        file = getattr(sys.modules.get(code.__module__), "__file__", None) or ""
    else:
        code = inspect.unwrap(code)
        file = getattr(code, "__code__", code).co_filename
    return any(map(Path(file).is_relative_to, _PACKAGES))


def method_of(named_tuple: type, name: str) -> Any:
    """The function to compile for a method: without our checks for Python callers. Or None."""
    method = getattr(named_tuple, name, None)
    method = getattr(method, "py_func", method)
    if not isinstance(method, FunctionType):
        return None
    return inspect.unwrap(method) if is_ours(method.__code__) else method


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:10]


class CompileInputs:
    """What the machine code of some functions, or of some NamedTuples' methods, depends on.

    Attributes:
        digest: changes whenever the machine code could.
        compiled: the compiled functions among them and their callees, each callee first.
    """

    def __init__(self, *roots: Any) -> None:
        self.compiled: list[Any] = []
        self._hash = hashlib.sha256()
        self._seen: dict[int, tuple[int, Any]] = {}
        self._add(roots)
        self.digest = self._hash.hexdigest()[:10]

    def are_ours(self) -> bool:
        """Whether no function or NamedTuple among them is a user's."""
        definitions = (value for _, value in self._seen.values())
        return all(is_ours(v) for v in definitions if _is_function(v) or _is_named_tuple(v))

    def _add(self, value: Any) -> None:
        if isinstance(value, _CONSTANTS):
            self._hash.update(f"{value!a},".encode())
        elif isinstance(value, np.ndarray):
            self._hash.update(f"{value.dtype}{value.shape}".encode() + value.tobytes())
        elif id(value) in self._seen:
            self._hash.update(f"@{self._seen[id(value)][0]},".encode())
        else:
            if callable(value):
                self._seen[id(value)] = len(self._seen), value
            self._hash.update(b"(")
            for part in _parts(value):
                self._add(part)
            self._hash.update(b")")
            if _is_compiled(value):
                self.compiled.append(value)


def _parts(value: Any) -> Iterator[Any]:
    if isinstance(value, tuple):
        yield from (type(value), *value)
    elif isinstance(value, frozenset):
        yield from sorted(map(repr, value))
    elif isinstance(value, CodeType):
        yield from _code_parts(value)
    elif _is_compiled(value):
        yield from (value.py_func, getattr(value, "allocates", None))
    elif _is_function(value):
        yield from _function_parts(value)
    elif _is_named_tuple(value):
        yield from (value.__module__, value.__qualname__, value._fields, value.__new__.__defaults__)
        yield from (method_of(value, name) for name in METHODS)
        module = sys.modules.get(value.__module__)
        yield from filter(_is_compiled, (getattr(module, n, None) for n in sorted(STATE_KERNELS)))
    elif isinstance(value, enum.EnumType):
        yield from value
    elif callable(value) or isinstance(value, ModuleType):
        yield from (getattr(value, "__module__", None), getattr(value, "__name__", None))
        yield inspect.getattr_static(value, "__wrapped__", None)
    else:  # a list or a dict, say, which Numba refuses as a global
        yield type(value).__name__


def _code_parts(code: CodeType, docstring: str | None = None) -> Iterator[Any]:
    yield from (code.co_code, code.co_exceptiontable, code.co_argcount, code.co_kwonlyargcount)
    yield " ".join((*code.co_varnames, *code.co_names))
    yield from (None if constant is docstring else constant for constant in code.co_consts)


def _function_parts(function: FunctionType) -> Iterator[Any]:
    yield from _code_parts(function.__code__, function.__doc__)
    yield function.__defaults__
    names = sorted(_names_in(function.__code__))
    values = [(name, function.__globals__[name]) for name in names if name in function.__globals__]
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # a variable that has no value yet
            values.append((name, cell.cell_contents))
    modules: set[ModuleType] = set()
    for name, value in values:  # the list grows, to take in attributes such as `config.rate`
        yield from (name, value)
        if isinstance(value, ModuleType) and value not in modules:
            modules.add(value)
            if not _is_library(value.__name__):
                values += [(each, vars(value)[each]) for each in names if each in vars(value)]


def _names_in(code: CodeType) -> set[str]:
    """The globals and attributes that the code names, in its inner functions too."""
    inner = (_names_in(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)


def _is_library(module: str | None) -> bool:
    return str(module).partition(".")[0] in _LIBRARIES


def _is_function(value: Any) -> bool:
    return isinstance(value, FunctionType) and not _is_library(value.__module__)


def _is_compiled(value: Any) -> bool:
    return callable(value) and "py_func" in getattr(value, "__dict__", ())


def _is_named_tuple(value: Any) -> bool:
    return isinstance(value, type) and issubclass(value, tuple) and hasattr(value, "_fields")
