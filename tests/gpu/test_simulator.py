"""The CUDA kernels with several threads and blocks, barriers and shared memory."""

import json

from gpuad_kernels._verify import families
from tests.gpu.kernels import defined_kernels
from tests.gpu.processes import run_python


def test_every_kernel_runs_in_the_simulator_and_matches_its_twin():
    output = run_python("from tests.gpu.simulator import main; main()", NUMBA_ENABLE_CUDASIM=1)
    assert json.loads(output) == {
        family: {
            "failed": [],
            "launched": sorted({kernel.__name__ for kernel in defined_kernels(family)}),
        }
        for family in families()
    }
