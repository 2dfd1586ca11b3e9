"""Which GPU the tests have: a real one, the emulator's, or none."""

import subprocess
import sys
from contextlib import contextmanager

import gpuad_emulator as emulator
from gpuad.backend.devices import gpu_problem

_COUNT_GPUS = """
import ctypes
driver = ctypes.CDLL("nvcuda.dll" if hasattr(ctypes, "WinDLL") else "libcuda.so.1")
count = ctypes.c_int()
assert driver.cuInit(0) == 0 and driver.cuDeviceGetCount(ctypes.byref(count)) == 0 and count.value
"""


def provide_gpu():
    """Install the emulator if it is needed and can run. Return why there is none, or None."""
    if emulator.installed():
        return None
    # In another process, since a driver that is loaded cannot be replaced.
    if subprocess.run([sys.executable, "-c", _COUNT_GPUS], capture_output=True).returncode == 0:
        return "a real GPU is in use: run pytest under tools/emulate.py --races"
    if obstacle := emulator.obstacle():
        return obstacle
    emulator.install(races=True)
    return None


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
