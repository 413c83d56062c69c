"""Where machine code is kept: ours beside our source, and users' in a folder of their own."""

import contextlib
import functools
import os
import re
import sys
import uuid
import warnings
from pathlib import Path
from typing import Any

MOST_BYTES = 500_000_000
"""The bound on a user's folder. The files that were used longest ago make way."""

_PYTHON = f"cp{sys.version_info.major}{sys.version_info.minor}"
_USER = os.getuid() if hasattr(os, "getuid") else None  # on Windows the profile is private


class OurFolder:
    """The files of one function, in `__pycache__`. Writing one removes those of older versions."""

    def __init__(self, function: Any, name: str, version: str) -> None:
        self._function, self._version = function, version
        self._name = f"{Path(function.__code__.co_filename).stem}.{name}"

    @functools.cached_property
    def _folder(self) -> Path:
        """Numba finds a folder that can be written, or raises."""
        from numba.core.caching import CompileResultCacheImpl

        return Path(CompileResultCacheImpl(self._function).locator.get_cache_path())

    def _path(self, key: str) -> Path:
        return self._folder / f"{self._name}.{_PYTHON}.{self._version}.{key}.nbc"

    def read(self, key: str) -> bytes:
        return self._path(key).read_bytes()

    def write(self, key: str, content: bytes) -> None:
        for other in filter(self._is_older, self._folder.glob("*.nb[ic]")):
            other.unlink(missing_ok=True)
        _write_whole(self._path(key), content)

    def _is_older(self, file: Path) -> bool:
        if re.search(r"\.py3\d+\.", file.name):  # Numba's own names, which release 0.1 used
            return True
        is_other_python = re.search(rf"\.(?!{_PYTHON}\.)cp\d+\.", file.name)
        is_other_version = file.name.startswith(self._name) and self._version not in file.name
        return is_other_version and not is_other_python


class UsersFolder:
    """The files of one function that has a user's code in it. Loading one runs it."""

    def __init__(self, name: str, version: str) -> None:
        import platformdirs

        chosen = os.environ.get("FIDELITY_GYM_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
        parent = Path(chosen or platformdirs.user_cache_dir("fidelity-gym", False)).expanduser()
        self._folder, self._name = parent / f"machine-code-{_USER or 0}", f"{name}.{version}"

    def read(self, key: str) -> bytes:
        with (path := self._folder / f"{self._name}.{key}.nbc").open("rb") as file:
            self._check_private(self._folder.stat(), os.fstat(file.fileno()))
            with contextlib.suppress(OSError):
                os.utime(path)
            return file.read()

    def write(self, key: str, content: bytes) -> None:
        self._folder.mkdir(0o700, parents=True, exist_ok=True)
        self._check_private(self._folder.stat())
        _write_whole(self._folder / f"{self._name}.{key}.nbc", content)
        files = [(each.stat(), each) for each in self._folder.glob("*.nbc")]
        total = 0
        for status, file in sorted(files, key=lambda each: -each[0].st_mtime):
            if (total := total + status.st_size) > MOST_BYTES:
                file.unlink(missing_ok=True)

    def _check_private(self, *statuses: os.stat_result) -> None:
        if _USER is not None and any(s.st_uid != _USER or s.st_mode & 0o022 for s in statuses):
            warnings.warn(
                f"other users can write to {self._folder}, so machine code isn't kept there; "
                "delete it, or set FIDELITY_GYM_CACHE_DIR to a folder of your own",
                stacklevel=1,
            )
            raise PermissionError


def _write_whole(path: Path, content: bytes) -> None:
    temporary = path.with_name(f"{uuid.uuid4().hex}.tmp")
    try:
        temporary.touch(0o644)
        temporary.write_bytes(content)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
