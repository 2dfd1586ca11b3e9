"""Functions that only compiled CPU code calls, and that LLVM first sees as a part of their kernel.

Numba would optimise each one and make machine code of it, along with all that it calls, and then
again for each caller. For nested helpers, that is half of the time that compiling takes.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

from numba.core import cgutils, compiler, cpu
from numba.core.registry import cpu_target
from numba.core.types.containers import StarArgTuple
from numba.core.types.misc import unliteral
from numba.extending import intrinsic

from gpuad_kernels._cpu import FAST_MATH


def subroutine(function: Callable[..., Any], forceinline: bool = False) -> Any:
    """Compile a `function` that allocates nothing, and so need not count references."""

    def call(typing_context: Any, *args: Any) -> Any:
        found = lower(function, tuple(map(unliteral, args)), forceinline)

        def emit(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            context.add_linking_libs([found.library])
            values = cgutils.unpack_tuple(builder, packed[0])
            return context.call_internal(builder, found.fndesc, found.signature, values)

        return found.signature.return_type(StarArgTuple(found.signature.args)), emit

    return intrinsic(call)


@cache
def lower(function: Callable[..., Any], arguments: tuple[Any, ...], inline: bool = False) -> Any:
    """Numba's result of compiling a `subroutine` for these types of its `arguments`."""
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt, flags.forceinline, flags.error_model = False, inline, "numpy"
    flags.fastmath = cpu.FastMathOptions(FAST_MATH)
    contexts = cpu_target.typing_context, cpu_target.target_context
    library = _unoptimised_library(function.__name__)
    return compiler.compile_extra(*contexts, function, arguments, None, flags, {}, library)


def _unoptimised_library(name: str) -> Any:
    """If Numba renames these two steps they will run, which only costs time."""
    library = cpu_target.target_context.codegen().create_library(name)
    library._optimize_final_module = lambda: None
    library._finalize_final_module = lambda: setattr(library, "_finalized", True)
    return library
