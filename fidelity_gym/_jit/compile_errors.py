"""Numba's error for a user's function, cut to two lines: where the mistake is, and what to do."""

import linecache
import re
import traceback
from typing import Any

_DEBUG = "Run with NUMBA_DISABLE_JIT=1 to step through kernels as plain Python."
_NO_ARRAYS = "Make it in start, keep it in the state, and fill it in a loop."
_MARK_IT = "Put @agents.compiled.kernel, or if it makes arrays @agents.compiled.compiled, above it."
_ALLOCATES = re.compile(r"NRT required|NRT is not enabled|Only accept returning of array")
_PLAIN_CALLEE = re.compile(r"Untyped global name '(\w+)'.*<class 'function'>")


class KernelError(TypeError):
    """A user's function can't be compiled."""


def compile_failures() -> tuple[type[Exception], ...]:
    """What Numba raises for a function that it can't compile."""
    from numba.core.errors import NumbaError

    return NumbaError, TypeError, ValueError, NotImplementedError


def explained(function: Any, error: Exception) -> str:
    """The two lines for an `error` from compiling `function`."""
    text = re.sub(r"\x1b\[\d+m", "", str(error))
    places = [(file, int(line)) for file, line in re.findall(r'File "(.*?)", line (\d+)', text)]
    # Numba's message may name no line, but the statement that it was compiling has one.
    frames = traceback.walk_tb(error.__traceback__)
    statements = [getattr(frame.f_locals.get("inst"), "loc", None) for frame, _ in frames]
    places += [(each.filename, each.line) for each in statements if each]
    own = [place for place in places if not re.search(r"[/\\]numba[/\\]", place[0])]
    place = line_of(*own[0]) if own else place_of(function)
    if _ALLOCATES.search(text):
        return f"{place}: a kernel can't make an array or a list\n{_NO_ARRAYS}"
    if callee := _PLAIN_CALLEE.search(text):
        return f"{place}: {callee[1]} is plain Python\n{_MARK_IT}"
    reasons = (line.strip() for line in text.splitlines() if not line.startswith("Failed in "))
    return f"{place}: {next(filter(None, reasons), type(error).__name__)[:200]}\n{_DEBUG}"


def place_of(function: Any) -> str:
    """Where a function is defined, in words."""
    code = getattr(getattr(function, "py_func", function), "__code__", None)
    if code is None:
        return repr(function)
    return f"{code.co_filename}, line {code.co_firstlineno}, in {code.co_name}"


def line_of(file: str, number: int) -> str:
    """A line's place, and its text if that can be read."""
    place, text = f"{file}, line {number}", linecache.getline(file, number).strip()
    return f"{place}, `{text}`" if text else place
