"""Sending users' code to another process, so that it behaves there as it does here.

A pickle holds only the name of a module's class or function, and the worker imports that afresh.
So the variables that the code reads are sent too, and the worker replaces those that differ.
"""

import hashlib
import linecache
import marshal
import pickle
import sys
import threading
import uuid
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, NamedTuple

import gymnasium

from agents.experiments.usercode.fingerprint import DependencyWalk, variable_names
from agents.experiments.usercode.loading import LOADED_FILES, file_of, is_library, run_file
from fidelity_gym import models
from fidelity_gym._jit import is_named_tuple, module_kernels, pickled_by_value

_REMEDY = "or run with workers=1"
_MATCHED_CALLABLES: set[tuple[int, str]] = set()
"""In a worker, the id and digest of each callable that was once found equal to the sender's."""
_SENT: weakref.WeakValueDictionary[bytes, Any] = weakref.WeakValueDictionary()
"""The payloads that this process has packed, by the token with which their content starts."""
_TOKEN_SIZE = 16


class Shipment(NamedTuple):
    content: bytes
    digest: str  # of the user's files; a worker that has imported other versions must be replaced


class _Variables(NamedTuple):
    """The variables of one module, class or function that the user's code reads, by name."""

    owner: Any
    digests: dict[str, str | None]  # None for a name that isn't set
    pickles: dict[str, bytes | None]  # None for a value that can't be pickled
    is_whole: bool  # whether these are all that the owner has


def pack(payload: Any, user_code: Sequence[Any], user_models: Sequence[Any]) -> Shipment:
    """`payload`, with the variables, files, ids and models that its `user_code` needs."""
    read: dict[int, tuple[Any, set[str | None]]] = {}
    user_code, state_kernels = list(user_code), {}
    for code in user_code:  # the list grows
        for key, (owner, names) in DependencyWalk(code).variables.items():
            read.setdefault(key, (owner, set()))[1].update(names)
            # `KernelOfState` finds these by name, so that no code need mention them.
            if is_named_tuple(owner) and owner.__module__ not in state_kernels:
                kernels = {name: k for name, k in module_kernels(owner).items() if _pickled(k)}
                state_kernels[owner.__module__] = kernels
                user_code += kernels.values()
    variables = [_variables(*each) for each in read.values() if _is_pickled_by_name(each[0])]
    modules = {sys.modules[_module_name(each.owner)] for each in variables}
    files = [(path, text) for path, (text, module) in LOADED_FILES.items() if module in modules]
    specs = {key: _pickled(spec) for key, spec in gymnasium.registry.items() if _is_users(spec)}
    script_kernels = state_kernels.get("__main__", {})
    try:
        objects = _dumps((variables, specs, script_kernels, user_code, user_models, payload))
    except (pickle.PicklingError, TypeError) as error:
        raise ValueError(
            f"an agent or a keyword can't be sent to other processes ({error}); create such "
            f"objects inside the factory, {_REMEDY}"
        ) from error
    sources = sorted(Path(file) for file in map(file_of, modules) if file)
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources if path.is_file()))
    _SENT[token := uuid.uuid4().bytes] = payload
    return Shipment(token + pickle.dumps((files, objects)), digest.hexdigest())


class _Installed:
    """The one shipment that this process is set up for. Its variables are shared by all threads."""

    def __init__(self) -> None:
        self._queue, self._idle = threading.Lock(), threading.Condition()
        self._token, self._payload, self._tasks = b"", None, 0

    @contextmanager
    def __call__(self, content: bytes) -> Iterator[Any]:
        """The payload, for one task. Those of another shipment wait until all such have ended."""
        token = content[:_TOKEN_SIZE]
        with self._queue, self._idle:  # while one task waits, so do all later ones
            if token != self._token:
                self._idle.wait_for(lambda: not self._tasks)
                self._token = b""  # in case unpacking fails halfway
                # A cluster of threads has the user's own objects, which copies must not replace.
                self._payload = _SENT.get(token) or _unpack(content[_TOKEN_SIZE:])
                self._token = token
            self._tasks += 1
        try:
            yield self._payload
        finally:
            with self._idle:
                self._tasks -= 1
                self._idle.notify()


installed = _Installed()


def _unpack(content: bytes) -> Any:
    """The payload of a shipment, with this process set up to run it."""
    files, objects = pickle.loads(content)
    try:
        for path, text in files:
            run_file(path, text)
            _remember_source(str(path), text.decode(errors="replace").splitlines(keepends=True))
        variables, specs, script_kernels, user_code, user_models, payload = pickle.loads(objects)
    except (ImportError, AttributeError) as error:
        raise ValueError(
            f"a worker can't import your code ({error}); put it where workers find it, {_REMEDY}"
        ) from None
    for key, spec in specs.items():
        with suppress(Exception):  # it may be one that has nothing to do with this experiment
            gymnasium.registry[key] = pickle.loads(spec)
    vars(sys.modules["__main__"]).update(script_kernels)
    for each in variables:
        _adopt(each)
    for model in user_models:
        models.register(model)
    for code in user_code:
        DependencyWalk(code).recompile_changed_kernels()
    return payload


def _dumps(value: Any) -> bytes:
    return pickled_by_value(value, _with_source)


def _with_source(value: Any) -> Any:
    """Keeps each function's file name and source, so that a worker's traceback shows the line."""
    if isinstance(value, CodeType):
        return _load_code, (marshal.dumps(value), linecache.getlines(value.co_filename))
    return None


def _load_code(marshalled: bytes, lines: list[str]) -> CodeType:
    code = marshal.loads(marshalled)
    _remember_source(code.co_filename, lines)
    return code


def _remember_source(file: str, lines: list[str]) -> None:
    if lines:  # with no time of change, the entry is kept although this machine lacks the file
        linecache.cache[file] = sum(map(len, lines)), None, lines, file


def _variables(owner: Any, names: set[str | None]) -> _Variables:
    values = vars(owner)
    listed = (names - {None}) | (variable_names(owner) if None in names else set())
    digests = {str(name): _digest(owner, str(name)) for name in listed}
    pickles = {name: _pickled(values[name]) for name in digests if name in values}
    return _Variables(owner, digests, pickles, None in names)


def _adopt(variables: _Variables) -> None:
    """Make this process's variables equal to the sender's."""
    owner, digests, pickles, is_whole = variables
    for name in sorted(digests.keys() | (variable_names(owner) if is_whole else set())):
        digest, here = digests.get(name), vars(owner).get(name)
        if digest is None:
            if name in vars(owner) and not isinstance(here, ModuleType):
                delattr(owner, name)
        elif (id(here), digest) in _MATCHED_CALLABLES or _digest(owner, name) == digest:
            if callable(here):  # it stays the same code if playing later fills a cache in it
                _MATCHED_CALLABLES.add((id(here), digest))
        # An object that is pickled by name comes back as the worker's own, which is no help.
        elif (sent := pickles[name]) and (value := pickle.loads(sent)) is not here:
            setattr(owner, name, value)
        else:
            raise ValueError(
                f"{owner.__name__}.{name} is different in a worker, and can't be sent there. If "
                f"you have edited its file, reload it or restart Python; {_REMEDY}"
            )


def _digest(owner: Any, name: str) -> str | None:
    return DependencyWalk(vars(owner)[name], deep=False).digest if name in vars(owner) else None


def _pickled(value: Any) -> bytes | None:
    try:
        return _dumps(value)
    except Exception:
        return None


def _module_name(owner: Any) -> str:
    return owner.__name__ if isinstance(owner, ModuleType) else owner.__module__


def _is_pickled_by_name(owner: Any) -> bool:
    """Whether a worker imports it. Anything else is pickled with its present variables."""
    found: Any = sys.modules.get(name := _module_name(owner))
    if isinstance(owner, ModuleType) and found not in (None, owner):
        raise ValueError(f"two of your modules are called {name}; rename one, {_REMEDY}")
    for part in getattr(owner, "__qualname__", "").split("."):
        found = getattr(found, part, None) if part else found
    return found is owner and name != "__main__"


def _is_users(spec: Any) -> bool:
    """Whether a registered environment may be one that a factory asks for by id."""
    entry = spec.entry_point
    module = entry.partition(":")[0] if isinstance(entry, str) else getattr(entry, "__module__", "")
    if module.startswith("fidelity_gym"):
        return spec.id != spec.kwargs.get("preset")
    return module in sys.modules and not is_library(module)
