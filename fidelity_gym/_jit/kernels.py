"""Marking functions for compilation. Numba takes seconds to start, so it waits until needed."""

import functools
import itertools
import sys
import threading
import warnings
import weakref
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import FunctionType
from typing import Any, TypeVar, overload

import numpy as np

from fidelity_gym._jit.compile_inputs import STATE_KERNELS, CompileInputs
from fidelity_gym._jit.compile_inputs import is_ours as is_ours

Function = TypeVar("Function", bound=Callable[..., Any])

_LOCK = threading.RLock()
_COMPILED_FROM: weakref.WeakKeyDictionary[Any, str] = weakref.WeakKeyDictionary()
"""For each of users' compiled functions, the digest of its inputs when it was last checked."""
_VERSIONS: dict[type, tuple[str, type]] = {}
"""For each of users' NamedTuples, the digest of its methods' inputs, and its present subclass."""
_VERSION_NUMBERS = itertools.count(1)


class Kernel:
    """One of our functions, compiled when Python or compiled code first calls it."""

    def __init__(self, function: Any, allocates: bool, bound: dict[str, Any] | None = None) -> None:
        functools.update_wrapper(self, function)
        self.py_func, self.allocates, self.bound = function, allocates, bound or {}

    def __call__(self, *arguments: Any) -> Any:
        return self.dispatcher(*arguments)

    def __reduce__(self) -> str:
        return self.py_func.__qualname__

    @functools.cached_property
    def version(self) -> str:
        """A digest of all that its machine code depends on. Empty if a part is a user's."""
        inputs = CompileInputs(self)
        return inputs.digest if inputs.are_ours() else ""

    @functools.cached_property
    def dispatcher(self) -> Any:
        from fidelity_gym._jit.jit import dispatcher

        return dispatcher(self, from_python=True, checked=False)

    @property
    def _numba_type_(self) -> Any:
        """What Numba asks of a global that it doesn't know."""
        from fidelity_gym._jit.jit import callee_type

        return callee_type(self)


class KernelOfState:
    """Calls the kernel of this name in the module that defines the class of its first argument.

    An algorithm whose state holds other algorithms' states runs them with it, as in
    `KernelOfState("choose")(state.inner, t, key)`. Make it at module level.
    """

    def __init__(self, name: str) -> None:
        self.__name__ = name
        STATE_KERNELS.add(name)

    def __call__(self, state: Any, *arguments: Any) -> Any:
        return self.of(type(state))(state, *arguments)

    def of(self, state_class: type) -> Any:
        """The kernel for states of this class."""
        return getattr(sys.modules[state_class.__module__], self.__name__)

    @functools.cached_property
    def _numba_type_(self) -> Any:
        from fidelity_gym._jit.jit import kernel_of_state_type

        return kernel_of_state_type(self)


def _marked(function: Any, allocates: bool, check_bounds: bool) -> Any:
    if function is None:
        return functools.partial(_marked, allocates=allocates, check_bounds=check_bounds)
    if is_ours(function):
        return Kernel(function, allocates)
    from fidelity_gym._jit.jit import njit

    # Numba's own object, whose type enters stored fingerprints. It is never cached on disk.
    return njit(function, allocates, boundscheck=check_bounds)


@overload
def kernel(function: Function) -> Function: ...
@overload
def kernel(*, check_bounds: bool) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, *, check_bounds: bool = True) -> Any:
    """Compile a function that allocates nothing, for use once a round.

    Without allocation Numba can leave out its reference counting, whose atomic updates would
    otherwise cost more than most bandit algorithms do. A kernel may call a `compiled` function
    that returns no array.

    An index past the end of an array raises IndexError. `@kernel(check_bounds=False)` is faster,
    and then such an index gives a wrong number or a crash.
    """
    return _marked(function, False, check_bounds)


@overload
def compiled(function: Function) -> Function: ...
@overload
def compiled(*, check_bounds: bool) -> Callable[[Function], Function]: ...
def compiled(function: Any = None, *, check_bounds: bool = True) -> Any:
    """Like `kernel`, for a function that may allocate arrays, and is slower to call."""
    return _marked(function, True, check_bounds)


@kernel
def unsigned(index: int) -> int:
    """`index`, for use within brackets, where it spares the code that wraps negative ones."""
    return np.uintp(index)  # type: ignore[return-value]


def bound_kernel(template: Any, **values: Any) -> Kernel:
    """A copy of `template` whose named globals are these kernels, classes and numbers.

    Passing kernels as arguments would be plainer, but Numba can't cache such a call.
    """
    return Kernel(FunctionType(template.__code__, template.__globals__ | values), False, values)


def as_python(function: Any) -> Callable[..., Any]:
    """A compiled function as plain Python, with those that it calls by name. Some take arrays."""
    return _ours_as_python(function) if isinstance(function, Kernel) else _as_python(function)


def _as_python(function: Any) -> Callable[..., Any]:
    source = getattr(function, "py_func", function)
    callees = {
        name: lambda *arguments, callee=callee: as_python(callee)(*arguments)
        for name in source.__code__.co_names
        if hasattr(callee := source.__globals__.get(name), "py_func")
    }
    parts = source.__globals__ | callees, None, source.__defaults__, source.__closure__
    return np.errstate(over="ignore")(FunctionType(source.__code__, *parts))  # hashes wrap around


_ours_as_python = functools.lru_cache(maxsize=256)(_as_python)


def compiled_if_worthwhile(function: Any, steps: int = 1) -> Callable[..., Any]:
    """For hashes and sums, which come out the same either way: a few don't justify Numba."""
    return function.dispatcher if steps > 10**5 or "numba" in sys.modules else as_python(function)


def on_compiling(callback: Callable[[], object]) -> None:
    """From now on, call `callback` whenever Numba finds no machine code in the cache."""
    with suppress(AttributeError, ImportError, TypeError):  # private names, for a mere message
        from numba.core import event

        members = {"on_start": lambda *_: callback(), "on_end": lambda *_: None}
        event.register("numba:compile", type("Listener", (event.Listener,), members)())


def specialised(function: Any, *examples: Any) -> Callable[..., Any]:
    """The machine code of `function` for arguments of just the types of `examples`.

    An ordinary call first works out those types, which for a nested state takes longer than a
    round does. This one checks nothing.
    """
    import numba

    dispatcher = getattr(function, "dispatcher", function)
    if not numba.extending.is_jitted(dispatcher):  # under NUMBA_DISABLE_JIT, for a debugger
        return dispatcher
    if not getattr(function, "version", ""):
        recompile_changed(dispatcher, *_functions_in(examples))
    return dispatcher.compile(tuple(map(numba.typeof, examples)))


def _functions_in(value: Any) -> Iterator[Any]:
    if isinstance(value, tuple):
        for part in value:
            yield from _functions_in(part)
    elif callable(value):
        yield value


def recompile_changed(function: Any, *passed: Any) -> None:
    """Recompile a user's function, and its callees, if a value that they read has changed.

    Numba turns globals into constants, and never looks at them again. `passed` are functions that
    `function` receives as arguments.
    """
    with _LOCK:
        for each in CompileInputs(*passed, function).compiled:
            if isinstance(each, Kernel):
                continue
            inputs = CompileInputs(each, *passed).digest
            if _COMPILED_FROM.get(each) != inputs:
                _forget_identity(each)
                with suppress(AttributeError):
                    each._compiler._failed_cache.clear()  # the change may have mended a mistake
                with suppress(Exception):  # the old code is gone, and the next call reports it
                    each.recompile()
                _COMPILED_FROM[each] = inputs


def _forget_identity(dispatcher: Any) -> None:
    """A process that has unpickled this function before must not answer with its old copy."""
    if hasattr(dispatcher, "_MemoMixin__uuid"):
        dispatcher._MemoMixin__uuid = None
    elif dispatcher in _COMPILED_FROM:
        warnings.warn(
            f"a global of {dispatcher.__name__} has changed, and with this version of Numba, "
            "workers that have already played it may keep the old value; restart Python",
            stacklevel=1,
        )


def versioned(named_tuple: Any) -> Any:
    """The class to give to compiled code in place of a NamedTuple whose methods it calls.

    Numba tells NamedTuples apart by name, and compiles a method only once. So a user's class gets
    a subclass with a name of its own, and a new one whenever its methods' inputs have changed.
    """
    if _is_our_class(named_tuple):
        return named_tuple
    original = vars(named_tuple).get("_original", named_tuple)
    inputs = CompileInputs(original).digest
    with _LOCK:
        if original not in _VERSIONS or _VERSIONS[original][0] != inputs:
            members = {
                "__slots__": (),
                "__module__": original.__module__,
                "__reduce__": lambda self: (_unpickled, (original, tuple(self))),
                "_original": original,
            }
            name = f"{original.__name__}_v{next(_VERSION_NUMBERS)}"
            _VERSIONS[original] = inputs, type(name, (original,), members)
        return _VERSIONS[original][1]


_is_our_class = functools.cache(is_ours)


def _unpickled(named_tuple: Any, fields: tuple[Any, ...]) -> Any:
    return versioned(named_tuple)._make(fields)
