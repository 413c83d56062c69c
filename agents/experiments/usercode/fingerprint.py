"""The fingerprint of a user's code: a digest that changes when the code is edited.

It covers the source of the user's own functions that the code can reach, in whatever file, and the
present values of the variables that they name. A library's code counts only by its name. A digest
of whole files would make an edit to one agent change another, and miss values set at run time.

It can't see data files or `os.environ`. `execution.checks` finds such changes by playing.

Folders store fingerprints, so whatever enters the digest must stay as it is, in the same order.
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
from fidelity_gym._jit import UsersKernel, is_ours, keep_live, recompile_changed

_SCALARS = str, bytes, int, float, complex, range, PurePath, np.generic, type(None)
_WITHOUT_IDENTITY = tuple, frozenset, CodeType
"""Python may or may not share equal objects of these types, so sharing must not count."""
_WRAPPED_FUNCTION = "py_func", "__wrapped__"  # of a kernel, and of a cached or static function
_ANNOTATIONS = "__annotate__", "__annotate_func__"
"""From Python 3.14, functions that hold a class's annotations, and with them its line number."""

_FINGERPRINT_BEFORE_RUNNING: dict[str, str] = {}
"""By the digest that code had after it ran."""


def fingerprint(code: Any) -> str:
    """Sixteen hex digits that stand for `code`, and are the same in every process.

    Examples:
        >>> from functools import partial
        >>> fingerprint(partial(max, 1)) == fingerprint(partial(max, 1))
        True
        >>> fingerprint(partial(max, 1)) == fingerprint(partial(max, 2))
        False
    """
    return _original(DependencyWalk(code).digest)


@contextmanager
def running_user_code(codes: Iterable[Any]) -> Iterator[None]:
    """Wrap this around anything that calls the user's `codes`.

    Before, their machine code is brought up to date with their globals. After, whatever they have
    changed by running, such as a log or a cache, is made not to change their fingerprints.
    """
    before = []
    for code in codes:
        walk = DependencyWalk(code)
        walk.recompile_changed_kernels()
        before.append((code, _original(walk.digest)))
    try:
        yield
    finally:
        for code, original in before:
            _FINGERPRINT_BEFORE_RUNNING[DependencyWalk(code).digest] = original


def _original(digest: str) -> str:
    return _FINGERPRINT_BEFORE_RUNNING.get(digest, digest)


def variable_names(owner: Any) -> set[str]:
    """The attributes of a module, class or function, less Python's own bookkeeping."""
    return {
        name
        for name, value in vars(owner).items()
        if (callable(value) or not name.startswith("__")) and name not in _ANNOTATIONS
    }


class DependencyWalk:
    """Visits all that `root` depends on.

    Unless `deep`, it reads no variables of modules, classes or functions, and no source files.

    Attributes:
        digest: of all that it visited.
        variables: by id, each module, class and function, with the names that are read from it.
            None among the names stands for all of them.
    """

    def __init__(self, root: Any, deep: bool = True) -> None:
        self.variables: dict[int, tuple[Any, set[str | None]]] = {}
        self._kernels: list[Any] = []
        self._deep = deep
        # An agent that is installed as a package is still the user's code, unlike other packages.
        factory = getattr(root, "func", root)  # of a functools.partial
        function = getattr(factory, "start", factory)  # of an Algorithm
        package = str(getattr(function, "__module__", "")).partition(".")[0]
        is_known = package in ("agents", "fidelity_gym", "gymnasium", *sys.stdlib_module_names)
        self._own_package = package if deep and not is_known else None
        self.digest = self._walk(root)

    def recompile_changed_kernels(self) -> None:
        """Numba freezes the globals that a function reads, so compile again if any has changed."""
        recompile_changed(*self._kernels)

    def _walk(self, root: Any) -> str:
        digest, stack = hashlib.sha256(), [root]
        # By id, the order of the visit, and the object itself so that its id isn't reused.
        seen: dict[int, tuple[int, Any]] = {}
        while stack:
            value = stack.pop()
            if isinstance(value, _SCALARS):
                digest.update(f"{value!a},".encode())
            elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
                digest.update(f"{value.dtype}{value.shape}".encode() + value.tobytes())
            elif id(value) in seen:
                digest.update(f"@{seen[id(value)][0]},".encode())
            else:
                if not isinstance(value, _WITHOUT_IDENTITY):
                    seen[id(value)] = len(seen), value
                parts = list(self._parts(value))
                # Stored fingerprints have a user's kernel under the name of Numba's class.
                kind = "CPUDispatcher" if type(value) is UsersKernel else type(value).__name__
                digest.update(f"{kind}[{len(parts)}]".encode())
                stack += parts
        return digest.hexdigest()[:16]

    def _parts(self, value: Any) -> Iterator[Any]:
        """The objects that `value` directly depends on."""
        if value is agents or value is agents.make:  # the code may play any built-in agent
            revisions = {name: each.revision_for(None) for name, each in ALGORITHMS.items()}
            yield sorted((name, number) for name, number in revisions.items() if number > 1)
        if isinstance(value, FunctionType):
            yield from self._function_parts(value)
        elif isinstance(value, ModuleType):
            yield value.__name__
            if self._is_users(value.__name__):
                yield from self._variables(value, {None})
        elif isinstance(value, type):
            yield value.__name__
            if self._is_users(value.__module__):
                keep_live(value)
                yield from (value.__bases__, *self._variables(value, {None}))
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
        elif wrapped := _wrapped_function(value):
            if inspect.getattr_static(value, "py_func", None) and not is_ours(wrapped):
                self._kernels.append(value)
            yield wrapped
        else:
            yield from (type(value), self._state(value))

    def _function_parts(self, function: FunctionType) -> Iterator[Any]:
        namespace, code = function.__globals__, function.__code__
        yield from (function.__name__, vars(function).get("__wrapped__"))
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # a variable that has no value yet
                yield cell.cell_contents
        if not self._is_users(str(namespace.get("__name__"))):
            return
        yield (self._deep and source_of(code)) or code
        yield from (
            function.__defaults__,
            function.__kwdefaults__,
            *self._variables(function, {None}),
        )
        if not self._deep:
            return
        module = sys.modules.get(str(namespace.get("__name__")))
        for name, attributes in sorted(globals_read(code).items()):
            if module and vars(module) is namespace:
                self._note_read(module, {name})
            value = namespace.get(name)
            is_module = isinstance(value, ModuleType) and self._is_users(value.__name__)
            if is_module and attributes <= variable_names(value):
                yield from self._variables(value, attributes)
            elif name in namespace:
                yield name, value
        yield from own_imports(function)

    def _state(self, value: Any) -> Any:
        """What a pickle of an instance would hold, or as much of that as can be had."""
        with suppress(Exception):
            if hasattr(type(value), "tolist") and not hasattr(type(value), "keys"):
                return value.tolist()  # a tensor's pickle holds its address
            if isinstance(parts := value.__reduce_ex__(4), str):
                return parts
            return *parts[:3], *(list(items or ()) for items in parts[3:5])
        if isinstance(value, Mapping):
            return dict(value)
        return getattr(value, "__dict__", None) if self._is_users(type(value).__module__) else None

    def _variables(self, owner: Any, names: set[str | None]) -> Iterator[Any]:
        """These variables of `owner`, as pairs of name and value."""
        if self._deep:
            self._note_read(owner, names)
            for name in sorted(variable_names(owner) if None in names else map(str, names)):
                yield name, vars(owner)[name]

    def _note_read(self, owner: Any, names: set[str | None]) -> None:
        self.variables.setdefault(id(owner), (owner, set()))[1].update(names)

    def _is_users(self, module: str) -> bool:
        """Whether a module is the user's, so that its code counts."""
        return module.partition(".")[0] == self._own_package or not is_library(module)


def _wrapped_function(value: Any) -> Any:
    candidates = (inspect.getattr_static(value, name, None) for name in _WRAPPED_FUNCTION)
    return next(filter(None, candidates), None)


def _is_generator(value: Any) -> bool:
    return isinstance(value, random.Random | np.random.Generator | np.random.RandomState)
