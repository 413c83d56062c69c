"""Keeping cloudpickle from overwriting the classes of a script or a notebook.

It pickles those by value. Where the class still exists, loading then replaces its methods by copies
that have globals of their own, so that later changes to the real globals would be ignored.
"""

import functools
import sys
import weakref
from typing import Any

_KEPT: weakref.WeakSet[type] = weakref.WeakSet()


def keep_live(*classes: type) -> None:
    """From now on, loading a copy of one of these classes where it was defined leaves it alone."""
    _KEPT.update(classes)
    _guard_cloudpickle()


@functools.cache
def _guard_cloudpickle() -> None:
    from cloudpickle import cloudpickle

    if overwrite := getattr(cloudpickle, "_class_setstate", None):

        @functools.wraps(overwrite)  # pickles name it, and are loaded elsewhere without us
        def guarded(cls: type, state: Any) -> Any:
            return cls if cls in _KEPT and _was_defined_here(cls) else overwrite(cls, state)

        cloudpickle._class_setstate = guarded


def _was_defined_here(cls: type) -> bool:
    """A worker's class is a copy, which each later copy must bring up to date."""
    namespace = getattr(sys.modules.get(cls.__module__), "__dict__", {})
    scopes = (getattr(member, "__globals__", None) for member in vars(cls).values())
    return namespace.get(cls.__qualname__) is cls or any(each is namespace for each in scopes)
