"""Quicker compilation of the functions that only compiled code calls.

Numba copies a callee's LLVM code into each caller, and optimises it there. By default it first
optimises the callee alone too, and makes machine code for it that never runs. Our kernels nest up
to ten deep, so leaving out those two steps halves the time that an agent takes to compile.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class CalleeCompiler(Compiler):
    """A `pipeline_class` for `numba.njit`. Python can't call the function that it compiles."""

    def compile_extra(self, function: Any) -> Any:
        library = _CalleeLibrary(self.state.targetctx.codegen(), function.__qualname__)
        # It overrides private names. Without them Numba's own steps run, to the same effect.
        if hasattr(library, "_final_module") and hasattr(library, "_shared_module"):
            library.enable_object_caching()
            self.state.library = library
        return super().compile_extra(function)


class _CalleeLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()  # what callers copy
        _set_linkage(self._shared_module, "linkonce_odr")
        _set_linkage(self._final_module, "available_externally")  # LLVM emits no code for these


def _set_linkage(module: Any, linkage: str) -> None:
    for function in module.functions:
        if not function.is_declaration and function.linkage.name in ("external", "linkonce_odr"):
            function.linkage = linkage
