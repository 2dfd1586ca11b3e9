"""A strict stand-in for CuPy, so that the GPU path runs on a machine with no GPU.

NumPy does the arithmetic. The real, installed CuPy decides which names and keywords exist.
"""

import sys
from contextlib import contextmanager

from gpuad.backend.devices import gpu_problem
from tests.gpu.standin import launches, modules, state


@contextmanager
def installed(run_kernel=launches.run_on_one_thread):
    """Make `import cupy` give the stand-in inside the block; yield its fresh `Counts`."""
    standins = modules.build()
    with launches.intercepted(run_kernel), replaced_cupy(standins):
        yield state.reset()


@contextmanager
def replaced_cupy(replacements):
    """Hide every CuPy module behind `replacements`, and have the GPU detected afresh."""
    hidden = _remove_cupy()
    sys.modules.update(replacements)
    gpu_problem.cache_clear()
    try:
        yield
    finally:
        _remove_cupy()
        sys.modules.update(hidden)
        gpu_problem.cache_clear()


def _remove_cupy():
    names = [name for name in sys.modules if name.partition(".")[0] in ("cupy", "cupyx")]
    return {name: sys.modules.pop(name) for name in names}
