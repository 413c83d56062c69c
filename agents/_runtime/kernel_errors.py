"""A mistake in a user's algorithm, as two lines: where it is, and what to do."""

import enum
import traceback
from collections.abc import Callable
from typing import Any

import numpy as np

from agents._runtime.state import named_parts
from fidelity_gym._jit import (
    KernelError,
    compile_failures,
    explained,
    is_ours,
    line_of,
    place_of,
    specialised,
)

_SIGNATURES = "Write choose(state, t, key) and learn(state, t, arm, base, reward, key)."
_STATE_TYPES = np.ndarray, np.generic, int, float, complex, str, bytes, enum.Enum, type(None)


def is_compiled(function: Any) -> bool:
    if hasattr(function, "py_func"):
        return True
    import numba  # late, here and below, so that reading results does without it

    return bool(numba.config.DISABLE_JIT)


def checked_kernels(algorithm: Any, state: Any) -> tuple[Any, Any]:
    """`choose` and `learn`, compiled for this state."""
    for path, part in named_parts("state", state):
        # A kernel could change a row of a structured array, and no episode would reset it.
        if callable(part) or (isinstance(part, _STATE_TYPES) and not isinstance(part, np.void)):
            continue
        raise KernelError(
            f"{algorithm.name}: {place_of(algorithm.start)}: {path} is a {type(part).__name__}\n"
            "A state holds only NumPy arrays, numbers and tuples of them; use np.array(...)."
        )
    try:
        choose = _compiled(algorithm.choose, state, 0, 0)
        _check_returns_an_arm(algorithm.choose, state)
        return choose, _compiled(algorithm.learn, state, 0, 0, 0.0, 0.0, 0)
    except KernelError as error:
        raise KernelError(f"{algorithm.name}: {error}") from None


def index_error(name: str, error: IndexError, in_python: Callable[[], object]) -> IndexError:
    """`error` with its line and index, which only the same call as plain Python can give."""
    place = "in a kernel"
    try:
        in_python()
    except IndexError as again:
        error = again
        for frame, line in traceback.walk_tb(again.__traceback__):
            if _is_users(frame.f_code):
                place = line_of(frame.f_code.co_filename, line)
    except Exception:  # plain Python differs in small ways, such as in dividing by zero
        pass
    return IndexError(f"{name}: {place}: {error}\nMake the array longer, or mend the index.")


def _compiled(function: Any, *examples: Any) -> Any:
    try:
        return specialised(function, *examples)
    except compile_failures() as error:
        if is_ours(function) or isinstance(error, KernelError):
            raise
        if function.py_func.__code__.co_argcount != len(examples):
            message = f"{place_of(function)}: these are the wrong parameters\n{_SIGNATURES}"
        else:
            message = explained(function, error)
        raise KernelError(message) from None


def _check_returns_an_arm(choose: Any, state: Any) -> None:
    from numba import typeof, types

    for signature in getattr(choose, "nopython_signatures", ()):
        returned = getattr(signature.return_type, "type", signature.return_type)  # within Optional
        is_an_arm = isinstance(returned, types.Integer | types.Boolean)
        if not is_an_arm and signature.args[0] == typeof(state):
            raise KernelError(
                f"{place_of(choose)}: it returns {returned}\n"
                "choose must return the arm as a whole number on every path; use int(...)."
            )


def _is_users(code: Any) -> bool:
    return not (is_ours(code) or code.co_filename.startswith(np.__path__[0]))
