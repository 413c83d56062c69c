"""Machine code on disk. Whatever goes wrong with it costs only a compilation.

Numba's own cache misses edits to callees and globals, and fails or crashes on a damaged file.
"""

import contextlib
import functools
import hashlib
import io
import pickle
import re
import warnings
from collections.abc import Iterator
from importlib.machinery import EXTENSION_SUFFIXES
from typing import Any

import numba

from fidelity_gym._jit.compile_inputs import OUR_PACKAGES, CompileInputs, digest, is_library
from fidelity_gym._jit.folders import OurFolder, UsersFolder

_CHECKSUM_SIZE = hashlib.sha256().digest_size
_NOT_FOR_MACHINE_CODE = re.compile("CACHE|COLOR|CUDA|THREAD")
_SETTINGS_SEEN: set[str] = set()


def enable_cache(dispatcher: Any, kernel: Any, name: str, version: str) -> None:
    """Keep the machine code of `kernel` on disk, under a `version` that covers its inputs."""
    with _optional():
        if dispatcher._cache is not None:  # reading it checks that Numba still has it
            dispatcher._cache = _Cache(dispatcher.py_func, kernel, name, version)


@contextlib.contextmanager
def _optional() -> Iterator[None]:
    """Carry on without the cache, and warn if the cause is a change in Numba's private names."""
    try:
        yield
    except (AttributeError, ImportError, TypeError):
        _warn_once()
    except Exception:  # no such file yet, no folder that can be written, or nothing to store
        pass


@functools.cache
def _warn_once() -> None:
    warnings.warn(
        f"fidelity-gym can't cache machine code with Numba {numba.__version__}, so each process "
        "compiles again; results are unaffected. Install an earlier Numba, or a later fidelity-gym",
        stacklevel=1,
    )


def _settings() -> str | None:
    """Numba's settings, such as NUMBA_BOUNDSCHECK. None once they have changed in this process.

    Callees that were compiled under the old settings may then be linked into any new code.
    """
    numba.config.reload_config()
    values = [
        (name, value)
        for name, value in sorted(vars(numba.config).items())
        if name.isupper() and not _NOT_FOR_MACHINE_CODE.search(name)
        if isinstance(value, int | str)
    ]
    _SETTINGS_SEEN.add(settings := digest(values, EXTENSION_SUFFIXES[0]))  # it names Python's ABI
    return settings if len(_SETTINGS_SEEN) == 1 else None


class _Cache:
    """A file for each signature, with a checksum."""

    cache_path = None  # Numba's statistics ask for it

    def __init__(self, function: Any, kernel: Any, name: str, version: str) -> None:
        self._function, self._kernel, self._version = function, kernel, version
        self._name = re.sub(r"\W", "", name, flags=re.ASCII)[-60:]
        self._ours = OurFolder(function, self._name, version)

    def _place(self, signature: Any, codegen: Any) -> tuple[Any, str, CompileInputs]:
        """The folder for these argument types (None if they can't be stored), a key, and them."""
        own, settings = self._kernel.inputs, _settings()
        arguments = CompileInputs(_described(getattr(signature, "args", signature)))
        key = digest(arguments.digest, codegen.magic_tuple(), settings)
        if not (settings and own.is_portable and arguments.is_portable):
            return None, key, arguments
        is_ours = own.are_ours() and arguments.are_ours()
        return self._ours if is_ours else UsersFolder(self._name, self._version), key, arguments

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with _optional():
            from numba.core.compiler import CompileResult
            from numba.core.runtime import rtsys

            folder, key, arguments = self._place(sig, target_context.codegen())
            # Numba compiles next. Machine code from different processes is linked by this name.
            self._function.__qualname__ = f"{self._name}_{self._version}_{key}"
            if folder:
                stored = folder.read(key)
                checksum, content = stored[:_CHECKSUM_SIZE], stored[_CHECKSUM_SIZE:]
                if hashlib.sha256(content).digest() == checksum:
                    # Numba's cache refreshes the context, and so imports all that compiling needs.
                    rtsys.initialize(target_context)
                    parts = _Unpickler(content, self._kernel.inputs.classes + arguments.classes)
                    return CompileResult._rebuild(target_context, *parts.load())
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        with _optional():
            folder, key, arguments = self._place(sig, cres.codegen)
            if not folder or cres.lifted or cres.library.has_dynamic_globals:
                return
            returned = CompileInputs(_described([cres.signature.return_type])).classes
            if not all(_is_known(each.__module__) for each in returned):
                return  # the machine code holds a pickle of the class
            if any(map(_was_patched, (*self._kernel.inputs.kernels, *arguments.kernels))):
                return
            pickler = _Pickler(
                file := io.BytesIO(), self._kernel.inputs.classes + arguments.classes
            )
            pickler.dump(cres._reduce())
            folder.write(key, hashlib.sha256(file.getvalue()).digest() + file.getvalue())


def _was_patched(kernel: Any) -> bool:
    """Whether one of its globals was changed at run time, so that its version doesn't fit."""
    return CompileInputs(kernel).digest != kernel.inputs.digest


def _described(types: Any) -> tuple[Any, ...]:
    """Numba's types as classes and text. A class's name alone says too little, or too much."""
    parts: list[Any] = []
    for each in types:
        parts.append(getattr(each, "instance_class", None))
        if isinstance(each, numba.types.BaseTuple):
            parts.append((type(each).__name__, *_described(each)))
        elif isinstance(each, numba.types.Optional):
            parts.append(("optional", *_described([each.type])))
        else:
            parts.append(each.dispatcher if isinstance(each, numba.types.Dispatcher) else str(each))
    return tuple(parts)


def _is_known(module: Any) -> bool:
    return is_library(module) or str(module).partition(".")[0] in OUR_PACKAGES


class _Pickler(pickle.Pickler):
    """Stores a user's class as its place among `classes`, since another process has its own."""

    def __init__(self, file: io.BytesIO, classes: list[type]) -> None:
        super().__init__(file)
        self._classes = classes

    def persistent_id(self, value: Any) -> int | None:
        if isinstance(value, type) and value in self._classes:
            return self._classes.index(value)
        # There is an Environment for each function that was linked in, such as a user's overload.
        is_environment = type(value).__name__ == "Environment"
        if is_environment and not _is_known(value.globals.get("__name__", "numba")):
            raise pickle.PicklingError("the digest hasn't followed this function")
        if isinstance(value, type) and not _is_known(value.__module__):
            raise pickle.PicklingError("the digest hasn't followed this class")
        return None


class _Unpickler(pickle.Unpickler):
    def __init__(self, content: bytes, classes: list[type]) -> None:
        super().__init__(io.BytesIO(content))
        self._classes = classes

    def persistent_load(self, place: int) -> type:
        return self._classes[place]
