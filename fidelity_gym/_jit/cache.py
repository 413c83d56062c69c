"""Our machine code on disk. Whatever goes wrong with it costs only a compilation.

Numba's own cache misses edits to callees and globals, and fails or crashes on a damaged file.
"""

import contextlib
import functools
import hashlib
import pickle
import re
import sys
import uuid
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba

from fidelity_gym._jit.compile_inputs import CompileInputs, digest

_PYTHON = f"cp{sys.version_info.major}{sys.version_info.minor}"
_CHECKSUM_SIZE = hashlib.sha256().digest_size


def enable_cache(dispatcher: Any, name: str, version: str) -> None:
    """Keep the machine code of `dispatcher` on disk, under a `version` that covers its inputs."""
    with _optional():
        if dispatcher._cache is not None:  # reading it checks that Numba still has it
            dispatcher._cache = _Cache(dispatcher.py_func, name, version)


@contextlib.contextmanager
def _optional() -> Iterator[None]:
    """Carry on without the cache, and warn if the cause is a change in Numba's private names."""
    try:
        yield
    except (AttributeError, ImportError, TypeError):
        _warn_once()
    except Exception:  # no such file yet, or no folder that can be written
        pass


@functools.cache
def _warn_once() -> None:
    warnings.warn(
        f"fidelity-gym can't cache machine code with Numba {numba.__version__}, so each process "
        "compiles again; results are unaffected. Install an earlier Numba, or a later fidelity-gym",
        stacklevel=1,
    )


class _Cache:
    """A file for each signature, with a checksum. Writing one removes those of older versions."""

    cache_path = None  # Numba's statistics ask for it

    def __init__(self, function: Any, name: str, version: str) -> None:
        self._function, self._version = function, version
        self._first_inputs = CompileInputs(function).digest
        self._name = f"{Path(function.__code__.co_filename).stem}.{name}"

    @functools.cached_property
    def _store(self) -> Any:
        """Numba's serialiser. Making it finds a folder that can be written, or raises."""
        from numba.core.caching import CompileResultCacheImpl

        return CompileResultCacheImpl(self._function)

    def _path(self, signature: Any, codegen: Any) -> Path | None:
        """The file for these argument types, or None if one of them is a user's."""
        classes = CompileInputs(*_classes_in(signature))
        if not classes.are_ours():
            return None
        arguments = getattr(signature, "args", signature)
        key = digest(str(arguments), classes.digest, codegen.magic_tuple(), int(numba.config.OPT))
        folder = self._store.locator.get_cache_path()
        return Path(folder, f"{self._name}.{_PYTHON}.{self._version}.{key}.nbc")

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with _optional():
            from numba.core.runtime import rtsys

            # Numba's own cache refreshes the context, which imports all that only compiling needs.
            rtsys.initialize(target_context)
            if path := self._path(sig, target_context.codegen()):
                stored = path.read_bytes()
                checksum, content = stored[:_CHECKSUM_SIZE], stored[_CHECKSUM_SIZE:]
                if hashlib.sha256(content).digest() == checksum:
                    return self._store.rebuild(target_context, pickle.loads(content))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        with _optional():
            from numba.core.serialize import dumps

            path = self._path(sig, cres.codegen)
            if path is None or self._was_patched(sig) or not self._store.check_cachable(cres):
                return
            content = dumps(self._store.reduce(cres))
            for other in filter(self._is_older, path.parent.glob("*.nb[ic]")):
                other.unlink(missing_ok=True)
            temporary = path.with_name(f"{uuid.uuid4().hex}.tmp")
            try:
                temporary.write_bytes(hashlib.sha256(content).digest() + content)
                temporary.replace(path)
            finally:
                temporary.unlink(missing_ok=True)

    def _was_patched(self, signature: Any) -> bool:
        """Whether one of our globals was changed at run time, so that `version` may not fit."""
        kernels = CompileInputs(self._function, *_classes_in(signature)).compiled
        return CompileInputs(self._function).digest != self._first_inputs or any(
            CompileInputs(kernel).digest != getattr(kernel, "version", "") for kernel in kernels
        )

    def _is_older(self, file: Path) -> bool:
        if re.search(r"\.py3\d+\.", file.name):  # Numba's own names, which release 0.1 used
            return True
        is_other_python = re.search(rf"\.(?!{_PYTHON}\.)cp\d+\.", file.name)
        is_other_version = file.name.startswith(self._name) and self._version not in file.name
        return is_other_version and not is_other_python


def _classes_in(types: Any) -> Iterator[Any]:
    """The NamedTuple classes and the functions in a signature or a tuple type, at any depth."""
    for each in getattr(types, "args", types):
        if isinstance(each, numba.types.Dispatcher):
            yield each.dispatcher
        elif isinstance(each, numba.types.BaseTuple):
            yield getattr(each, "instance_class", tuple)
            yield from _classes_in(each)
