"""Compiling with Numba. Only this package uses Numba's private names, in `numba.core`."""

from fidelity_gym._jit.compile_errors import (
    KernelError,
    compile_failures,
    explained,
    line_of,
    place_of,
)
from fidelity_gym._jit.compile_inputs import is_named_tuple, is_ours, module_kernels
from fidelity_gym._jit.kernels import (
    KernelOfState,
    UsersKernel,
    as_python,
    bound_kernel,
    compiled,
    compiled_if_worthwhile,
    kernel,
    on_compiling,
    pickled_by_value,
    unsigned,
)
from fidelity_gym._jit.live_classes import keep_live
from fidelity_gym._jit.overloaded import Overloaded, history_at, state_arrays, state_fields
from fidelity_gym._jit.versions import (
    recompile_changed,
    specialised,
    versioned,
    with_current_code,
    with_kernels,
)

__all__ = [
    "KernelError",
    "KernelOfState",
    "Overloaded",
    "UsersKernel",
    "as_python",
    "bound_kernel",
    "compile_failures",
    "compiled",
    "compiled_if_worthwhile",
    "explained",
    "history_at",
    "is_named_tuple",
    "is_ours",
    "keep_live",
    "kernel",
    "line_of",
    "module_kernels",
    "on_compiling",
    "pickled_by_value",
    "place_of",
    "recompile_changed",
    "specialised",
    "state_arrays",
    "state_fields",
    "unsigned",
    "versioned",
    "with_current_code",
    "with_kernels",
]
