"""Private options of Numba's that make code faster, or quicker to compile.

If a version of Numba lacks one, it is left out, which costs only speed.
"""

import pkgutil
from typing import Any

import numba


def _private(name: str) -> Any:
    try:
        return pkgutil.resolve_name(f"numba.core.{name}")
    except (AttributeError, ImportError):
        return None


_OPTIONS, _STACK = _private("cpu:CPUTargetOptions"), _private("targetconfig:ConfigStack")
_Compiler: Any = _private("compiler:Compiler") or object
_Library: Any = _private("codegen:JITCodeLibrary") or object

LOOKUP_TYPES: list[Any] = []
"""Numba's type for each `KernelOfState`."""


def options(allocates: bool, from_python: bool) -> dict[str, Any]:
    """The keywords for `numba.njit`."""
    has_pipeline = hasattr(_Compiler, "compile_extra")
    private = {
        "_nrt": allocates or not has_pipeline,
        "forceinline": not allocates,
        "no_cfunc_wrapper": True,
        "no_cpython_wrapper": not from_python,
    }
    chosen: dict[str, Any] = {key: v for key, v in private.items() if hasattr(_OPTIONS, key)}
    if has_pipeline:
        chosen["pipeline_class"] = _Pipeline
    return {"nogil": True, "error_model": "numpy", **chosen}


def caller_checks() -> bool:
    """Whether the function that is being compiled checks its indices. If in doubt, it does."""
    try:
        caller = _STACK.top_or_none()
        return bool(caller and caller.boundscheck)
    except AttributeError:
        return True


class _Pipeline(_Compiler):
    """Numba's compiler, with `_CalleeLibrary`, and reference counts where they are needed."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._again = lambda: _Pipeline(*arguments, **keywords).compile_extra

    def compile_extra(self, function: Any) -> Any:
        flags = self.state.flags
        if getattr(flags, "no_cpython_wrapper", False) and _Library is not object:
            library = _CalleeLibrary(self.state.targetctx.codegen(), function.__qualname__)
            # It overrides private names. Without them Numba's own steps run, to the same effect.
            if hasattr(library, "_final_module") and hasattr(library, "_shared_module"):
                library.enable_object_caching()
                self.state.library = library
        result = super().compile_extra(function)
        if not getattr(flags, "nrt", True) and self._passes_an_array():
            flags.nrt = True
            return self._again()(function)
        return result

    def _passes_an_array(self) -> bool:
        """Whether it returns an array, or gets one from a call.

        The caller then owns a reference. Without counts, the array would be freed early, or never.
        """
        try:
            state, passed = self.state, [self.state.return_type]
            for call, signature in state.calltypes.items():
                if getattr(call, "op", None) == "call":
                    called = state.typemap[call.func.name]
                    if isinstance(called, numba.types.Dispatcher) or called in LOOKUP_TYPES:
                        passed.append(signature.return_type)
            models = state.targetctx.data_model_manager
            return any(models[each].contains_nrt_meminfo() for each in passed)
        except AttributeError:
            return True


class _CalleeLibrary(_Library):
    """Quicker compilation of the functions that only compiled code calls.

    Numba copies a callee's LLVM code into each caller, and optimises it there. By default it first
    optimises the callee alone too, and makes machine code for it that never runs. Our kernels nest
    up to ten deep, so leaving out those two steps halves the time that an agent takes to compile.
    """

    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()  # what callers copy
        _set_linkage(self._shared_module, "linkonce_odr")
        _set_linkage(self._final_module, "available_externally")  # LLVM emits no code for these


def _set_linkage(module: Any, linkage: str) -> None:
    for function in module.functions:
        if not function.is_declaration and function.linkage.name in ("external", "linkonce_odr"):
            function.linkage = linkage
