"""Marking functions for compilation. Numba takes seconds to start, so it waits until needed."""

import functools
import io
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from types import FunctionType, MethodType
from typing import Any, TypeVar, overload

import numpy as np

from fidelity_gym._jit.compile_inputs import STATE_KERNELS, CompileInputs, is_ours

Function = TypeVar("Function", bound=Callable[..., Any])


class Kernel:
    """A function that is compiled when Python or compiled code first calls it.

    Args:
        allocates: whether it may make arrays.
        bound: the globals that set it apart from other copies of the same function.
        check_bounds: whether it checks its indices. With None it does if its caller does.
    """

    def __init__(
        self,
        function: Any,
        allocates: bool,
        bound: dict[str, Any] | None = None,
        check_bounds: bool | None = None,
    ) -> None:
        functools.update_wrapper(self, function)
        self.py_func, self.allocates, self.bound = function, allocates, bound or {}
        self.check_bounds = check_bounds

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.dispatcher(*arguments, **keywords)

    def __reduce__(self) -> Any:
        return self.py_func.__qualname__

    @functools.cached_property
    def inputs(self) -> CompileInputs:
        """All that its machine code depends on."""
        return CompileInputs(self)

    @functools.cached_property
    def dispatcher(self) -> Any:
        """Numba's form of it, for calls from Python."""
        from fidelity_gym._jit.jit import entry

        return entry(self)

    @property
    def _numba_type_(self) -> Any:
        """What Numba asks of a global that it doesn't know."""
        from fidelity_gym._jit.jit import callee

        return callee(self)._numba_type_


class UsersKernel(Kernel):
    """A kernel with a user's code in it. `versions.current` makes the copy that is compiled.

    Like Numba's own dispatchers, it can be a method, has `signatures` and so on, and is pickled by
    value.
    """

    is_fixed = False

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        return self if instance is None else MethodType(self, instance)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name in ("dispatcher", "inputs") or "py_func" not in vars(self):
            raise AttributeError(name)
        return getattr(self.dispatcher, name)

    def __reduce__(self) -> Any:
        return pickle.loads, (pickled_by_value(self),)


def pickled_by_value(value: Any, reducer: Callable[[Any], Any] = lambda _: None) -> bytes:
    """What `cloudpickle.dumps` gives. `reducer` may first reduce any object, or return None."""
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, each: Any) -> Any:
            if isinstance(each, UsersKernel):  # its state comes second, since it may call itself
                state = each.py_func, each.allocates, each.bound, each.check_bounds
                return object.__new__, (UsersKernel,), state, None, None, _initialise
            return reducer(each) or super().reducer_override(each)

    Pickler(file := io.BytesIO()).dump(value)
    return file.getvalue()


def _initialise(kernel: UsersKernel, state: tuple[Any, ...]) -> None:
    Kernel.__init__(kernel, *state)


class KernelOfState:
    """Calls the kernel of this name in the module that defines the class of its first argument.

    An algorithm whose state holds other algorithms' states runs them with it, as in
    `KernelOfState("choose")(state.inner, t, key)`. Make it at module level.
    """

    def __init__(self, name: str) -> None:
        self.__name__ = name
        STATE_KERNELS.add(name)

    def __setstate__(self, state: dict[str, Any]) -> None:
        KernelOfState.__init__(self, state["__name__"])

    def __call__(self, state: Any, *arguments: Any) -> Any:
        return self.of(type(state))(state, *arguments)

    def of(self, state_class: type) -> Any:
        """The kernel for states of this class."""
        given = getattr(state_class, "_kernels", {}).get(self.__name__)
        return given or getattr(sys.modules[state_class.__module__], self.__name__)

    @property
    def _numba_type_(self) -> Any:
        from fidelity_gym._jit.jit import kernel_of_state_type

        return kernel_of_state_type(self)


def _marked(function: Any, allocates: bool, check_bounds: bool) -> Any:
    if function is None:
        return functools.partial(_marked, allocates=allocates, check_bounds=check_bounds)
    if not isinstance(function, FunctionType):
        raise TypeError(f"only a plain function can be made a kernel; got {function!r}")
    if is_ours(function):
        return Kernel(function, allocates)
    import numba

    if numba.config.DISABLE_JIT:
        return function
    return UsersKernel(function, allocates, check_bounds=bool(check_bounds))


@overload
def kernel(function: Function) -> Function: ...
@overload
def kernel(*, check_bounds: bool) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, *, check_bounds: bool = True) -> Any:
    """Compile a function that allocates nothing, for use once a round.

    Without allocation Numba can leave out its reference counting, whose atomic updates would
    otherwise cost more than most bandit algorithms do. A kernel may call a `compiled` function.
    One that returns an array, or gets one from a call, counts references after all, and is slower.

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
    parts = filter(callable, values.values())
    is_users = any(isinstance(part, UsersKernel) or not is_ours(part) for part in parts)
    function = FunctionType(template.__code__, template.__globals__ | values)
    return (UsersKernel if is_users else Kernel)(function, False, values)


def as_python(function: Any) -> Callable[..., Any]:
    """A compiled function as plain Python, with those that it calls by name. Some take arrays."""
    return _ours_as_python(function) if type(function) is Kernel else _as_python(function)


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
