"""Every kernel's cases in Numba's simulator. NUMBA_ENABLE_CUDASIM=1 must be set before import."""

import json
import math
import sys
from importlib import import_module

import numpy as np

from gpuad_kernels import _verify
from tests.gpu import standin
from tests.gpu.standin.launches import Kernel

# Each simulated thread is a real one, so keep them few. Kernels are right for any grid.
BLOCKS, THREADS = 2, 4

_configure = Kernel.__getitem__  # The stand-in replaces this while it is installed.


class TypedMath:
    """`math` with the result types of compiled code.

    The simulator gets Python floats from `math`, and NumPy narrows those to float32 beside a
    float32 constant, so a float64 kernel would lose digits that it keeps on a GPU.
    """

    def __getattr__(self, name):
        member = getattr(math, name)

        def typed(*args):
            result = member(*args)
            return np.result_type(*args, 1.0).type(result) if type(result) is float else result

        return typed if callable(member) else member


def main():
    """Print, as JSON, the failed checks and the launched kernels of each kernel folder."""
    sys.setswitchinterval(1e-4)  # Barriers spin, and frequent switches also expose more races.
    launched = set()

    def simulate(kernel, *args):
        launched.add(kernel)
        _configure(kernel, (BLOCKS, THREADS))(*args)

    report = {}
    with standin.installed(simulate):
        upload = sys.modules["cupy"].asarray
        for family in _verify.families():
            import_module(f"gpuad_kernels.{family}.cuda").math = TypedMath()
        for family in _verify.families():
            launched.clear()
            failed = [
                repr(check)
                for precision in _verify.TOLERANCES
                for check in _verify.check_family(family, precision, upload)
                if not check.passed
            ]
            own = sorted({kernel.__name__ for kernel in launched if family in kernel.fn.__module__})
            report[family] = {"failed": failed, "launched": own}
    print(json.dumps(report))
