"""Numba's disk cache, less the work that a process which compiles nothing has no use for."""

from contextlib import suppress
from typing import Any

from llvmlite import binding as llvm
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys


def keep_on_disk(kernel: Any, is_outermost: bool) -> None:
    """Raises RuntimeError if no folder is writable. Should Numba rename a part, it is only slow."""
    if hasattr(kernel, "_cache") and hasattr(FunctionCache, "_load_overload"):
        kernel._cache = (_OutermostCache if is_outermost else _Cache)(kernel.py_func)
    else:
        kernel.enable_caching()


class _Cache(FunctionCache):
    """Loads without first setting up the compiler, which takes half a second."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with suppress(OSError):
            return self._load_overload(signature, context)


class _OutermostCache(_Cache):
    """For a kernel that no compiled code calls.

    Beside the machine code, Numba saves LLVM's code for callers to link. Parsing that is most of
    a load, and only the names of its entries are needed.
    """

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(AttributeError):
            function = compiled.fndesc
            names = (
                function.llvm_func_name,
                function.llvm_cpython_wrapper_name,
                function.llvm_cfunc_wrapper_name,
            )
            stubs = "\n".join(f'@"{name}" = global i8 0' for name in names)
            compiled.library._shared_module = llvm.parse_assembly(stubs)
        super().save_overload(signature, compiled)
