"""Watching numba-cuda. It runs unchanged; the driver only needs each kernel's PTX and arguments."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from numbers import Number
from types import ModuleType
from typing import Any

import numpy as np

from . import counting, device, kernels, problems, settings
from .driver import context


def patch_dispatcher(dispatcher: ModuleType) -> None:
    from numba.cuda.codegen import CUDACodeLibrary

    kernel_class = dispatcher._Kernel
    real_compile, real_launch = kernel_class.__init__, kernel_class.launch
    real_load = CUDACodeLibrary.get_cufunc

    def compile_kernel(self: Any, *args: Any, **options: Any) -> None:
        real_compile(self, *args, **options)
        counting.add("numba_compiled")

    def load(library: Any) -> Any:
        if device.current.index in library._cufunc_cache or library._entry_name is None:
            return real_load(library)
        if "g" in library._nvvm_options:
            problems.unsupported("cuda.jit(debug=True); lineinfo=True works", library.name)
        module = kernels.Module(library.get_asm_str())
        context.loading = kernels.Kernel(module, library._entry_name, library.name, "numba")
        with _driver_errors():
            return real_load(library)

    def launch(self: Any, args: Any, *shape: Any, **options: Any) -> None:
        if settings.races and not any("*" in str(kind) for kind in self.argument_types):
            context.extents = _extents([*args, *self.library.referenced_objects.values()]) or ()
        with _driver_errors():
            real_launch(self, args, *shape, **options)

    kernel_class.__init__, kernel_class.launch = compile_kernel, launch
    CUDACodeLibrary.get_cufunc = load


@contextmanager
def _driver_errors() -> Iterator[None]:
    """Raise the emulator's own error in place of a status code, and clear the context."""
    context.error = None
    try:
        yield
    except Exception:
        if context.error is None:
            raise
        raise context.error from None
    finally:
        context.loading, context.extents = None, ()


def _extents(values: Iterable[Any]) -> list[kernels.Extent] | None:
    """The bytes that the array arguments span, or None if some argument's memory is unknown."""
    found = []
    for value in values:
        if isinstance(value, tuple):
            if (inner := _extents(value)) is None:
                return None
            found += inner
        elif interface := getattr(value, "__cuda_array_interface__", None):
            found.append(_extent(interface))
        elif not isinstance(value, Number | np.bool_):
            return None
    return found


def _extent(interface: dict[str, Any]) -> kernels.Extent:
    start, shape = interface["data"][0], interface["shape"]
    itemsize = np.dtype(interface["typestr"]).itemsize
    if 0 in shape or not interface.get("strides"):
        return start, start + itemsize * int(np.prod(shape))
    reach = [(side - 1) * stride for side, stride in zip(shape, interface["strides"], strict=True)]
    return start + sum(min(r, 0) for r in reach), start + sum(max(r, 0) for r in reach) + itemsize
