"""A digest of a user's code, which shows that it was changed between two runs into a folder.

It covers the source of the user's own functions that the code can reach, in whatever file, and the
present values of the variables that they name. A digest of whole files would tie together two
agents that share one, and miss what was set at run time. A library's code counts by its name.
"""

import functools
import hashlib
import inspect
import random
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import PurePath
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

import agents
from agents.algorithms import ALGORITHMS
from agents.experiments.usercode.loading import is_library
from agents.experiments.usercode.source import globals_read, own_imports, source_of

_PLAIN = str, bytes, int, float, complex, range, PurePath, np.generic, type(None)
_WRAPPED = "py_func", "__wrapped__"  # of a kernel, and of a cached or static function
_BEFORE_PLAY: dict[str, str] = {}


def fingerprint(code: Any) -> str:
    digest = DependencyWalk(code).digest
    return _BEFORE_PLAY.get(digest, digest)


@contextmanager
def playing(codes: Iterable[Any]) -> Iterator[None]:
    """What code changes by running, such as a log that it keeps, makes it no different."""
    before = [(code, fingerprint(code)) for code in codes]
    try:
        yield
    finally:
        _BEFORE_PLAY.update((DependencyWalk(code).digest, known) for code, known in before)


def variable_names(owner: Any) -> set[str]:
    """What a module, class or function holds, but for Python's own bookkeeping."""
    return {k for k, value in vars(owner).items() if callable(value) or not k.startswith("__")}


class DependencyWalk:
    """A walk over all that `root` depends on. Unless `deep`, it stops at modules and classes.

    Attributes:
        digest: of all that it met.
        variables: by id, each module, class and function with the names read from it. None among
            the names stands for all.
        has_generator: whether it met a random generator, which would outlive an episode.
    """

    def __init__(self, root: Any, deep: bool = True) -> None:
        self.variables: dict[int, tuple[Any, set[str | None]]] = {}
        self.has_generator, self._deep = False, deep
        # An agent that is installed as a package is still the user's.
        core = getattr(root, "func", root)
        home = str(getattr(getattr(core, "start", core), "__module__", "")).partition(".")[0]
        is_foreign = home in ("agents", "fidelity_gym", "gymnasium", *sys.stdlib_module_names)
        self._home = home if deep and not is_foreign else None

        digest, stack = hashlib.sha256(), [root]
        seen: dict[int, tuple[int, Any]] = {}
        while stack:
            value = stack.pop()
            if isinstance(value, _PLAIN):
                digest.update(f"{value!a},".encode())
            elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
                digest.update(f"{value.dtype}{value.shape}".encode() + value.tobytes())
            elif id(value) in seen:
                digest.update(f"@{seen[id(value)][0]},".encode())
            else:
                if not isinstance(
                    value, tuple | frozenset | CodeType
                ):  # Python shares these at will
                    seen[id(value)] = len(seen), value
                parts = list(self._parts(value))
                digest.update(f"{type(value).__name__}[{len(parts)}]".encode())
                stack += parts
        self.digest = digest.hexdigest()[:16]

    def _parts(self, value: Any) -> Iterator[Any]:
        if value is agents or value is agents.make:
            yield sorted((name, a.revision) for name, a in ALGORITHMS.items() if a.revision > 1)
        if isinstance(value, FunctionType):
            yield from self._function_parts(value)
        elif isinstance(value, ModuleType):
            yield value.__name__
            if self._is_own(value.__name__):
                yield from self._read(value, {None})
        elif isinstance(value, type):
            yield value.__name__
            if self._is_own(value.__module__):
                yield from (value.__bases__, *self._read(value, {None}))
        elif isinstance(value, CodeType):
            yield from (value.co_code, value.co_exceptiontable, value.co_names, value.co_consts)
        elif type(value) in (list, tuple):
            yield from value
        elif type(value) is dict:
            yield from value.items()
        elif isinstance(value, set | frozenset):
            yield from sorted(value, key=lambda member: DependencyWalk(member, deep=False).digest)
        elif isinstance(value, property):
            yield from (value.fget, value.fset)
        elif isinstance(value, staticmethod | classmethod):
            yield value.__func__
        elif isinstance(value, functools.cached_property):
            yield value.func
        elif inspect.isroutine(value) and _is_generator(getattr(value, "__self__", None)):
            yield value.__name__  # as after `from random import choice`
        elif inspect.ismethod(value):
            yield from (value.__self__, value.__func__)
        elif inner := [f for name in _WRAPPED if (f := inspect.getattr_static(value, name, None))]:
            yield inner[0]
        else:
            self.has_generator |= _is_generator(value)
            yield from (type(value), self._state(value))

    def _function_parts(self, function: FunctionType) -> Iterator[Any]:
        space, code = function.__globals__, function.__code__
        yield from (function.__name__, vars(function).get("__wrapped__"))
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # a variable that has no value yet
                yield cell.cell_contents
        if not self._is_own(str(space.get("__name__"))):
            return
        yield (self._deep and source_of(code)) or code
        yield from (function.__defaults__, function.__kwdefaults__, *self._read(function, {None}))
        if not self._deep:
            return
        home = sys.modules.get(str(space.get("__name__")))
        for name, attributes in sorted(globals_read(code).items()):
            if home and vars(home) is space:
                self._note(home, {name})
            value = space.get(name)
            is_module = isinstance(value, ModuleType) and self._is_own(value.__name__)
            if is_module and attributes <= variable_names(value):
                yield from self._read(value, attributes)
            elif name in space:
                yield name, value
        yield from own_imports(function)

    def _state(self, value: Any) -> Any:
        """What a pickle would hold."""
        with suppress(Exception):
            if hasattr(type(value), "tolist") and not hasattr(type(value), "keys"):
                return value.tolist()  # a tensor's pickle holds its address
            if isinstance(parts := value.__reduce_ex__(4), str):
                return parts
            return *parts[:3], *(list(items or ()) for items in parts[3:5])
        if isinstance(value, Mapping):
            return dict(value)
        return getattr(value, "__dict__", None) if self._is_own(type(value).__module__) else None

    def _read(self, owner: Any, names: set[str | None]) -> Iterator[Any]:
        if self._deep:
            self._note(owner, names)
            for name in sorted(variable_names(owner) if None in names else map(str, names)):
                yield name, vars(owner)[name]

    def _note(self, owner: Any, names: set[str | None]) -> None:
        self.variables.setdefault(id(owner), (owner, set()))[1].update(names)

    def _is_own(self, module: str) -> bool:
        return module.partition(".")[0] == self._home or not is_library(module)


def _is_generator(value: Any) -> bool:
    return isinstance(value, random.Random | np.random.Generator | np.random.RandomState)
