"""A mistake in a user's kernel, as two lines: where it is, and what to do."""

import enum
import linecache
import re
import traceback
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from fidelity_gym._core import is_ours, specialised

_DEBUG = "Run with NUMBA_DISABLE_JIT=1 to step through kernels as plain Python."
_SIGNATURES = "Write choose(state, t, key) and learn(state, t, arm, base, reward, key)."
_SCRATCH = "Make it in start, keep it in the state, and fill it in a loop."
_PLAIN = np.ndarray, np.generic, int, float, complex, str, bytes, enum.Enum, type(None)
_ALLOCATES = re.compile(r"NRT required|NRT is not enabled|Only accept returning of array")


class KernelError(TypeError):
    """A kernel can't be compiled."""


def is_compiled(function: Any) -> bool:
    if hasattr(function, "py_func"):
        return True
    import numba  # late, here and below, so that reading results does without it

    return bool(numba.config.DISABLE_JIT)


def checked_kernels(algorithm: Any, state: Any) -> tuple[Any, Any]:
    """`choose` and `learn`, compiled for this state."""
    for path, part in _strays("state", state):
        raise KernelError(
            f"{algorithm.name}: {_place(algorithm.start)}: {path} is a {type(part).__name__}\n"
            "A state holds only NumPy arrays, numbers and tuples of them; use np.array(...)."
        )
    try:
        choose = _compiled(algorithm.choose, state, 0, 0)
        _check_returns_an_arm(algorithm.choose)
        return choose, _compiled(algorithm.learn, state, 0, 0, 0.0, 0.0, 0)
    except KernelError as error:
        raise KernelError(f"{algorithm.name}: {error}") from None


def index_fault(name: str, error: IndexError, redo: Callable[[], object]) -> IndexError:
    """Compiled code doesn't say which index was wrong, but `redo`, as plain Python, does."""
    place = "in a kernel"
    try:
        redo()
    except IndexError as again:
        frames = traceback.walk_tb(again.__traceback__)
        own = [(f.f_code.co_filename, line) for f, line in frames if not _is_plumbing(f.f_code)]
        error, place = again, _line(*own[-1]) if own else place
    except Exception:  # plain Python differs in small ways, such as in dividing by zero
        pass
    return IndexError(
        f"{name}: {place}: {error}\nMake the array longer in start, or mend the index."
    )


def _compiled(function: Any, *examples: Any) -> Any:
    from numba.core.errors import NumbaError

    try:
        return specialised(function, *examples)
    except (NumbaError, TypeError, ValueError, NotImplementedError) as error:
        if is_ours(function):
            raise
        raise KernelError(_explained(function, error, len(examples))) from None


def _explained(function: Any, error: Exception, arguments: int) -> str:
    text = re.sub(r"\x1b\[\d+m", "", str(error))
    places = [(file, int(line)) for file, line in re.findall(r'File "(.*?)", line (\d+)', text)]
    # Numba doesn't always say where it was, but the statement that it was compiling knows.
    frames = traceback.walk_tb(error.__traceback__)
    statements = [getattr(frame.f_locals.get("inst"), "loc", None) for frame, _ in frames]
    places += [(each.filename, each.line) for each in statements if each]
    own = [place for place in places if not re.search(r"[/\\]numba[/\\]", place[0])]
    place = _line(*own[0]) if own else _place(function)
    if function.py_func.__code__.co_argcount != arguments:
        return f"{place}: these are the wrong parameters\n{_SIGNATURES}"
    if _ALLOCATES.search(text):
        return f"{place}: a kernel can't make an array or a list\n{_SCRATCH}"
    reasons = (line.strip() for line in text.splitlines() if not line.startswith("Failed in "))
    return f"{place}: {next(filter(None, reasons), type(error).__name__)[:200]}\n{_DEBUG}"


def _check_returns_an_arm(choose: Any) -> None:
    from numba import types

    for signature in getattr(choose, "nopython_signatures", ())[-1:]:
        returned = getattr(signature.return_type, "type", signature.return_type)  # within Optional
        if not isinstance(returned, types.Integer | types.Boolean):
            raise KernelError(
                f"{_place(choose)}: it returns {returned}\n"
                "choose must return the arm as a whole number on every path; use int(...)."
            )


def _strays(path: str, state: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(state, tuple):
        names = [f".{name}" for name in getattr(state, "_fields", ())]
        for i, part in enumerate(state):
            yield from _strays(path + (names[i] if names else f"[{i}]"), part)
    elif not (callable(state) or isinstance(state, _PLAIN)):
        yield path, state


def _is_plumbing(code: Any) -> bool:
    return is_ours(code) or code.co_filename.startswith(np.__path__[0])


def _place(function: Any) -> str:
    code = getattr(getattr(function, "py_func", function), "__code__", None)
    return f"{code.co_filename}, line {code.co_firstlineno}, in {code.co_name}" if code else "start"


def _line(file: str, number: int) -> str:
    text = linecache.getline(file, number).strip()
    return f"{file}, line {number}" + (f", `{text}`" if text else "")
