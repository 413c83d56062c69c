"""A digest of a user's agent, which shows that it was changed between two runs into a folder.

It follows the user's own code and the data that the code names. A library's function, class or
object counts by its name alone, since its insides may differ from one process to the next.
"""

import argparse
import dataclasses
import dis
import functools
import hashlib
import inspect
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import PurePath
from types import CodeType, SimpleNamespace
from typing import Any

import numpy as np

_LIBRARIES = tuple(map(sysconfig.get_path, ("stdlib", "purelib", "platlib")))
_PLAIN = str, bytes, int, float, complex, range, PurePath, np.generic, type(None)


_BEFORE_PLAY: dict[str, str] = {}


def fingerprint(factory: Any) -> str:
    digest = _digest(factory)
    return _BEFORE_PLAY.get(digest, digest)


@contextmanager
def playing(factories: Iterable[Any]) -> Iterator[None]:
    """What agents change by playing, such as a log that they keep, makes them no different."""
    before = [(factory, fingerprint(factory)) for factory in factories if callable(factory)]
    try:
        yield
    finally:
        _BEFORE_PLAY.update((_digest(factory), known) for factory, known in before)


def _digest(factory: Any) -> str:
    digest, seen, stack = hashlib.sha256(), {}, [factory]
    home = _package(getattr(factory, "func", factory))
    while stack:
        value = stack.pop()
        if isinstance(value, _PLAIN):
            digest.update(repr(value).encode(errors="replace"))
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            digest.update(value.tobytes())
        elif id(value) not in seen:
            seen[id(value)] = value
            digest.update(str(getattr(value, "__name__", type(value).__name__)).encode())
            stack += _parts(value, home)
    return digest.hexdigest()[:16]


def _parts(value: Any, home: str) -> Iterator[Any]:
    if isinstance(value, Mapping):
        yield from value.items()
    elif isinstance(value, list | tuple):
        yield from value
    elif isinstance(value, set | frozenset):
        yield from sorted(value, key=repr)
    elif isinstance(value, CodeType):
        yield from (value.co_code, value.co_names, value.co_consts)
    elif isinstance(value, functools.partial):
        yield from (value.func, value.args, value.keywords)
    elif inspect.ismethod(value):
        yield from (value.__self__, value.__func__)
    elif inner := _wrapped(value):
        yield inner
    elif _is_record(value):
        yield vars(value)
    elif _is_library(_package(value), home):
        return
    elif inspect.isfunction(value):
        yield from (value.__code__, value.__defaults__, value.__kwdefaults__)
        for cell in value.__closure__ or ():
            with suppress(ValueError):  # a variable that has no value yet
                yield cell.cell_contents
        yield from (value.__globals__.get(name) for name in _globals(value.__code__))
    elif inspect.isclass(value):
        yield value.__bases__
        yield {k: v for k, v in vars(value).items() if callable(v) or not k.startswith("__")}
    elif not inspect.ismodule(value):
        yield from (type(value), getattr(value, "__dict__", None))


def _wrapped(value: Any) -> Any:
    """The function within a kernel, a property, a static method or the like."""
    return inspect.getattr_static(value, "py_func", None) or (
        value.fget if isinstance(value, property) else getattr(value, "__func__", None)
    )


def _is_record(value: Any) -> bool:
    is_dataclass = dataclasses.is_dataclass(type(value)) and hasattr(value, "__dict__")
    return is_dataclass or isinstance(value, argparse.Namespace | SimpleNamespace)


def _globals(code: CodeType) -> list[str]:
    own = [step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"]
    nested = (const for const in code.co_consts if isinstance(const, CodeType))
    return own + [name for inner in nested for name in _globals(inner)]


def _package(value: Any) -> str:
    return str(getattr(value, "__module__", type(value).__module__)).partition(".")[0]


def _is_library(package: str, home: str) -> bool:
    if package in sys.stdlib_module_names or package in ("agents", "fidelity_gym"):
        return True
    file = getattr(sys.modules.get(package), "__file__", None)
    return package not in (home, "__main__") and str(file).startswith(_LIBRARIES)
