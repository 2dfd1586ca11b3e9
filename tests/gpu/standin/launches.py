"""Catching kernel launches where they would reach the driver, and running them on the CPU."""

import zlib
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import CellType, FunctionType, SimpleNamespace
from unittest.mock import patch

import numba

from gpuad_kernels._cuda import cuda
from tests.gpu.standin import one_thread
from tests.gpu.standin.arrays import unwrap
from tests.gpu.standin.state import get_current_stream, machine

Kernel = type(cuda.jit(lambda: None))

_SHIM_VERSION = zlib.crc32(Path(one_thread.__file__).read_bytes() + Path(__file__).read_bytes())


@contextmanager
def intercepted(run_kernel):
    """Turn `kernel[blocks, threads, stream](*args)` into `run_kernel(kernel, *host_args)`."""

    def configure(kernel, configuration):
        blocks, threads, stream = configuration

        def launch(*args):
            if not (0 < blocks < 2**31 and 0 < threads <= 1024):
                raise ValueError(f"Invalid launch of {blocks} blocks of {threads} threads.")
            if (stream and stream.handle) != get_current_stream().ptr:
                raise RuntimeError("The kernel was not launched on CuPy's current stream.")
            values = unwrap(args)
            machine.counts.launches += 1
            run_kernel(kernel, *values)

        return launch

    def external_stream(pointer):
        return SimpleNamespace(handle=pointer)

    with (
        patch.object(Kernel, "__getitem__", configure),
        patch.object(cuda, "external_stream", external_stream, create=True),
    ):
        yield


def run_on_one_thread(kernel, *args):
    _compiled_for_cpu(kernel)(*args)


@cache
def _compiled_for_cpu(kernel):
    """Compile the kernel's own source, and that of its device functions, against the shim."""
    source = kernel.py_func
    names = _global_names(source.__code__)
    scope = {
        name: _translate(value) if name in names else value
        for name, value in source.__globals__.items()
    }
    cells = tuple(CellType(_translate(cell.cell_contents)) for cell in source.__closure__ or ())
    function = FunctionType(source.__code__, scope, source.__name__, source.__defaults__, cells)
    # Numba names its cache files after this, and would not notice a change in the shim.
    function.__qualname__ = f"{source.__qualname__}_on_one_thread_{_SHIM_VERSION:x}"
    return numba.njit(cache=True, boundscheck=True, error_model="numpy")(function)


def _global_names(code):
    nested = (_global_names(item) for item in code.co_consts if hasattr(item, "co_names"))
    return set(code.co_names).union(*nested)


def _translate(value):
    if value is cuda:
        return one_thread
    return _compiled_for_cpu(value) if isinstance(value, Kernel) else value
