"""Every kernel's cases in Numba's simulator. NUMBA_ENABLE_CUDASIM=1 must be set before import."""

import json
import sys

from gpuad_kernels import _verify
from tests.gpu import standin
from tests.gpu.standin.launches import Kernel

# Each simulated thread is a real one, so keep them few. Kernels are right for any grid.
BLOCKS, THREADS = 2, 4

_configure = Kernel.__getitem__  # The stand-in replaces this while it is installed.


def main():
    """Print, as JSON, the failed checks and the launched kernels of each kernel folder."""
    sys.setswitchinterval(1e-4)  # Barriers spin, and frequent switches also expose more races.
    launched = set()

    def simulate(kernel, *args):
        launched.add(kernel.__name__)
        _configure(kernel, (BLOCKS, THREADS))(*args)

    report = {}
    with standin.installed(simulate):
        upload = sys.modules["cupy"].asarray
        for family in _verify.families():
            launched.clear()
            failed = [
                repr(check)
                for precision in _verify.TOLERANCES
                for check in _verify.check_family(family, precision, upload)
                if not check.passed
            ]
            report[family] = {"failed": failed, "launched": sorted(launched)}
    print(json.dumps(report))
