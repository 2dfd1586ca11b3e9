"""Compiling a CUDA kernel for given argument types, or loading it from disk."""

import zlib
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

from numba import cuda, void
from numba.cuda.codegen import CUDACodeLibrary
from numba.cuda.core import event

from gpuad_kernels._binding import names_in, versioned
from gpuad_kernels._cuda_arguments import ByAddress
from gpuad_kernels._garbage import collector_paused
from gpuad_kernels._notice import say_compiling

_PACKAGE = Path(__file__).parent

# numba-cuda links a device function once for each of its callers. That is slow, and fails if the
# function has a shared array.
_every_module = CUDACodeLibrary.modules.fget
CUDACodeLibrary.modules = property(lambda library: list(dict.fromkeys(_every_module(library))))


@cache
def compiled(kernel: Any, types: tuple[Any, ...]) -> Any:
    """The `cuda.jit` function `kernel` for exactly these types, which its launches do not check."""
    source = kernel.py_func
    function = FunctionType(
        source.__code__, source.__globals__, source.__name__, None, source.__closure__
    )
    # A file for each signature: processes that add to one index at once can mix up its entries.
    function.__qualname__ = f"{source.__qualname__}_{zlib.crc32(repr(types).encode()):x}"
    versioned(function, list(map(str, _sources(source))))
    # With nothing to link, link-time optimisation would only run the optimiser a second time.
    options = kernel.targetoptions | {"lto": False, "cache": _can_cache(function)}
    options["extensions"] = [ByAddress()]
    with collector_paused(), event.install_listener("numba-cuda:run_pass", _Announcer()):
        return cuda.jit(void(*types), **options)(function)


def _sources(kernel: FunctionType) -> set[Path]:
    """The files of every function that `kernel` reaches, and those that may hold its constants."""
    reached, waiting = set(), [kernel]
    while waiting:
        function = waiting.pop()
        reached.add(function)
        named = [function.__globals__.get(name) for name in names_in(function.__code__)]
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        called = [getattr(used, "py_func", None) for used in (*named, *enclosed)]
        waiting += {used for used in called if isinstance(used, FunctionType)} - reached
    files = {Path(function.__code__.co_filename) for function in reached}
    folders = {file.parent for file in files if file.parent.parent == _PACKAGE}
    beside = {file for folder in folders for file in folder.glob("*.py")}
    files |= {file for file in beside if file.stem not in ("cpu", "plain")}
    return {file for file in files if file.is_file()} | {_PACKAGE / "_binding.py"}


def _can_cache(function: FunctionType) -> bool:
    try:
        cuda.jit(function, cache=True)
    except RuntimeError:  # No folder is writable.
        return False
    return True


class _Announcer(event.Listener):
    def on_start(self, compiler_pass: Any) -> None:
        say_compiling()

    def on_end(self, compiler_pass: Any) -> None:
        pass
