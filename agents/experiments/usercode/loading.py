"""Loading code that a user names, as in "mine.py:Stay" or "package.module:Stay". This runs it."""

import hashlib
import importlib
import os
import re
import sys
import sysconfig
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

from fidelity_gym._core import one_of

_REFERENCE = re.compile(r"(.+?\.py|[\w.]+):([^\W\d][\w./-]*)(?::(.*))?", re.S)
_STANDARD = sysconfig.get_path("stdlib")

LOADED_FILES: dict[Path, tuple[bytes, ModuleType]] = {}
"""The files that have been run, each with its text at the time."""

_HELPER_MODULES: dict[str, tuple[Path, bytes | None]] = {}
"""By name, the user's modules that those files imported, each with its path and text."""


def split_reference(text: str) -> tuple[str, str, str] | None:
    """The file or module, the name within it and any parameters; None if `text` names no code.

    Examples:
        >>> split_reference("lab/mine.py:Stay:arm=1")
        ('lab/mine.py', 'Stay', 'arm=1')
    """
    if text.endswith(".py") and "=" not in text:
        raise ValueError(f"name what to take from the file too, as in {text}:NAME")
    found = _REFERENCE.fullmatch(text.strip())
    return (found[1], found[2], found[3] or "") if found else None


def located(reference: str, home: Path) -> str:
    """`reference`, with a relative path taken to start at `home`."""
    where, colon, rest = reference.partition(".py:")
    return f"{home / Path(where).expanduser()}{colon}{rest}" if colon else reference


def load_function(where: str, name: str) -> Any:
    """The function, class or `Algorithm` that a file or a module calls `name`."""
    found: Any = load_module(where)
    for part in name.split("."):
        if not hasattr(found, part):
            one_of(f"name in {where}", part, [n for n in dir(found) if not n.startswith("_")])
        found = getattr(found, part)
    if not callable(found):
        raise ValueError(f"{where}:{name} is not a function or a class")
    return found


def load_module(where: str) -> ModuleType:
    """Run a file or import a module. An error in it becomes a ValueError that names the line."""
    is_file = where.endswith(".py")
    if is_file and not Path(where).expanduser().is_file():
        raise ValueError(f"there is no file {where}")
    try:
        if is_file:
            path = Path(where).expanduser().resolve()
            return run_file(path, path.read_bytes())
        if os.getcwd() not in sys.path:  # `python -m` adds it, but an installed command doesn't
            sys.path.append(os.getcwd())
        importlib.invalidate_caches()
        return importlib.import_module(where)
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f.lineno for f in frames if Path(f.filename).name == Path(where).name]
        place = f" at line {lines[-1]}" if lines else ""
        problem = f"{type(error).__name__}{place}: {error}"
        raise ValueError(
            f"{'running' if is_file else 'importing'} {where} raised {problem}"
        ) from error


def run_file(path: Path, text: bytes) -> ModuleType:
    """The module that `text` makes. It runs again only if it, or a helper module, changed."""
    _forget_if_stale(path.parent)
    if path in LOADED_FILES and LOADED_FILES[path][0] == text:
        return LOADED_FILES[path][1]
    name = f"_file_{hashlib.sha256(os.fsencode(path)).hexdigest()[:8]}"
    module = sys.modules[name] = ModuleType(name)
    module.__file__, folder, before = str(path), str(path.parent), set(sys.modules)
    LOADED_FILES.pop(path, None)
    # Python's cached bytecode misses an edit that keeps a file's size and its second.
    setting_before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    sys.path.insert(0, folder)
    importlib.invalidate_caches()
    try:
        exec(compile(text, path, "exec", dont_inherit=True), vars(module))
    finally:
        sys.dont_write_bytecode = setting_before
        sys.path.remove(folder)
        if folder not in sys.path:  # last, so that a neighbour called agents.py hides nothing
            sys.path.append(folder)
        for new in sys.modules.keys() - before:
            if (file := file_of(sys.modules[new])) and not is_library(new):
                _HELPER_MODULES[new] = Path(file), _text(Path(file))
    LOADED_FILES[path] = text, module
    return module


def _forget_if_stale(folder: Path) -> None:
    """Forget all that was loaded if a helper was edited, or `folder` has one of the same name."""

    def is_stale(name: str, file: Path, text: bytes | None) -> bool:
        neighbour = folder / f"{name}.py"
        return _text(file) != text or (neighbour != file and neighbour.exists())

    if any(is_stale(name, *loaded) for name, loaded in _HELPER_MODULES.items()):
        for name in _HELPER_MODULES:
            sys.modules.pop(name, None)
        _HELPER_MODULES.clear()
        LOADED_FILES.clear()


def _text(file: Path) -> bytes | None:
    return file.read_bytes() if file.is_file() else None


def file_of(module: Any) -> str | None:
    """A module's path, read without setting off a lazy module's `__getattr__`."""
    return vars(module).get("__file__") if isinstance(module, ModuleType) else None


def is_library(module: str, file: str | None = None) -> bool:
    """Whether a module is Python's, ours or an installed one, rather than the user's own."""
    package = module.partition(".")[0]
    if package in ("agents", "fidelity_gym", "__main__"):
        return package != "__main__"
    file = file or file_of(sys.modules.get(module)) or file_of(sys.modules.get(package))
    if file is None or package in sys.builtin_module_names:
        return package in sys.stdlib_module_names
    return file.startswith(_STANDARD) or bool(re.search(r"(site|dist)-packages", file))
