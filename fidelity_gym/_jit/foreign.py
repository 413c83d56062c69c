"""Functions that a user gave to Numba directly: by `njit`, `vectorize` or `register_jitable`.

Numba compiles each once, and never looks at its globals again. We can't keep several versions of
one, so it is compiled again in place, and machine code that calls it isn't stored.
"""

import sys
import warnings
import weakref
from contextlib import suppress
from types import FunctionType
from typing import Any

_COMPILED_FROM: weakref.WeakKeyDictionary[Any, str] = weakref.WeakKeyDictionary()
"""For each function, the digest of its inputs when it was last checked."""


def overloads_of(function: Any) -> list[Any]:
    """The functions that `numba.extending.overload` has registered for a plain one."""
    return [getattr(template, "_overload_func", None) for template in _templates(function)]


def _templates(function: Any) -> list[Any]:
    registry = getattr(sys.modules.get("numba.core.typing.templates"), "builtin_registry", None)
    types = [each for value, each in getattr(registry, "globals", ()) if value is function]
    return [template for each in types for template in getattr(each, "templates", ())]


def renew(function: Any, inputs: str) -> None:
    """Discard the machine code of `function`, unless it was compiled from these `inputs`."""
    if _COMPILED_FROM.get(function) == inputs:
        return
    try:
        if isinstance(function, FunctionType):
            for template in _templates(function):
                template._impl_cache.clear()
        elif hasattr(function, "recompile") or hasattr(function, "ufunc"):
            _recompile(function)
        elif function in _COMPILED_FROM and type(function).__module__.startswith("numba"):
            raise NotImplementedError
    except (AttributeError, ImportError, NotImplementedError):
        if function in _COMPILED_FROM:
            warnings.warn(
                f"a global of {function.__name__} has changed, and its machine code may keep the "
                "old value; put @agents.compiled.kernel above it instead, or restart Python",
                stacklevel=1,
            )
    _COMPILED_FROM[function] = inputs


def _recompile(function: Any) -> None:
    from numba.core.compiler_lock import global_compiler_lock

    with global_compiler_lock:
        if hasattr(function, "ufunc"):
            signatures = list(function._dispatcher.overloads)
            function._dispatcher.overloads.clear()
            for signature in signatures:
                function._dispatcher.compile(signature)
            return
        # It would follow its first caller, and then free an array that it returns to another.
        function.targetoptions.setdefault("_nrt", True)
        with suppress(AttributeError):
            function._compiler._failed_cache.clear()  # the change may have mended a mistake
        with suppress(Exception):  # the old code is gone, and the next call reports it
            function.recompile()
        # A process that has unpickled this function before must not answer with its old copy.
        if function._MemoMixin__uuid:
            function._MemoMixin__uuid = None
