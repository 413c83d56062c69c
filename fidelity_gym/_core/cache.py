"""Machine code on disk. Whatever goes wrong with it costs only a compilation.

Numba's own cache misses edits to callees in other files, and fails or crashes on a damaged file.
"""

import contextlib
import functools
import hashlib
import pickle
import re
import sys
import uuid
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize
from numba.core.runtime import rtsys

from fidelity_gym._core.kernels import PACKAGES


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:10]


@functools.cache
def _package_digest(package: Path) -> str:
    sources = (path.read_bytes() for path in sorted(package.rglob("*.py")))
    signs = b"@kernel", b"@compiled", b"bound_kernel", b"def advance", b"import numba"
    return digest(numba.__version__, *(s for s in sources if any(sign in s for sign in signs)))


def stamp(*parts: Any) -> str:
    """A digest of all that these functions could call. Empty if one of them is a user's."""
    functions = [getattr(part, "py_func", part) for part in parts]
    files = [Path(f.__code__.co_filename) for f in functions if hasattr(f, "__code__")]
    homes = [[file.is_relative_to(package) for package in PACKAGES] for file in files]
    if not all(map(any, homes)):
        return ""
    highest = max(home.index(True) for home in homes)
    return digest(*map(_package_digest, PACKAGES[: highest + 1]))


class Cache(caching.NullCache):
    """A file for each signature, with a checksum. Writing one removes those of older source."""

    def __init__(self, function: Any, name: str, version: str) -> None:
        self._function, self._version = function, version
        self._name = f"{Path(function.__code__.co_filename).stem}.{name}"

    @functools.cached_property
    def _store(self) -> Any:
        """It finds a folder that can be written, or raises."""
        return caching.CompileResultCacheImpl(self._function)

    def _path(self, signature: Any, codegen: Any) -> Path:
        key = digest(str(signature), codegen.magic_tuple(), sys.version_info[:2])
        return Path(self._store.locator.get_cache_path(), f"{self._name}.{self._version}.{key}.nbc")

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with contextlib.suppress(Exception):
            # Numba's own cache refreshes the context, which imports all that only compiling needs.
            rtsys.initialize(target_context)
            content = self._path(sig, target_context.codegen()).read_bytes()
            if hashlib.sha256(content[32:]).digest() == content[:32]:
                return self._store.rebuild(target_context, pickle.loads(content[32:]))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        with contextlib.suppress(Exception):
            if not self._store.check_cachable(cres):
                return
            path, content = self._path(sig, cres.codegen), serialize.dumps(self._store.reduce(cres))
            for other in path.parent.glob("*.nb[ic]"):
                is_older = other.name.startswith(self._name) and self._version not in other.name
                if is_older or re.search(r"\.py3\d+\.", other.name):  # the names of version 0.1
                    other.unlink(missing_ok=True)
            temporary = path.with_name(f"{uuid.uuid4().hex}.tmp")
            try:
                temporary.write_bytes(hashlib.sha256(content).digest() + content)
                temporary.replace(path)
            finally:
                temporary.unlink(missing_ok=True)
