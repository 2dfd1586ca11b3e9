"""Every CUDA kernel compiles to machine code for five GPU generations, with no driver."""

import re
import subprocess
from types import SimpleNamespace

import numba
import pytest
from cuda.pathfinder import find_nvidia_binary_utility

from gpuad_kernels._cuda import cuda
from gpuad_kernels._verify import TOLERANCES, families
from tests.gpu.kernels import signatures

# NVVM has one code generator below sm_100 and another from there on. Each writes PTX once, for
# its oldest target, and ptxas makes machine code from that for every target.
TARGETS = {(7, 5): (75, 80, 90), (10, 0): (100, 120)}


@pytest.fixture
def faults(tmp_path, monkeypatch):
    """A function that compiles a kernel, and lists what is wrong with the result."""
    # The ptxas that came with NVVM: one from the system may be too old for its PTX.
    ptxas = find_nvidia_binary_utility("ptxas")
    source = tmp_path / "kernel.ptx"

    def compile_kernel(kernel, types, precision, *ptxas_options):
        found = []
        for capability, targets in TARGETS.items():
            # Device functions that are not inlined ask the driver what to compile for.
            device = SimpleNamespace(compute_capability=capability)
            monkeypatch.setattr("numba.cuda.dispatcher.get_current_device", lambda d=device: d)
            fastmath = kernel.targetoptions.get("fastmath", False)
            ptx, _ = cuda.compile_ptx(
                kernel.py_func, numba.void(*types), cc=capability, fastmath=fastmath
            )
            if precision == "float32" and re.search(r"\.f64\b", ptx):
                found.append(f"{kernel.__name__} uses float64")
            source.write_text(ptx)
            for target in targets:
                command = [ptxas, "-v", f"-arch=sm_{target}", *ptxas_options, source.name]
                run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
                assert run.returncode == 0, run.stderr
                spills = re.findall(r"(\d+) bytes spill", run.stdout + run.stderr)
                assert spills, "ptxas no longer reports spills in the expected words"
                if any(map(int, spills)):
                    found.append(f"{kernel.__name__} spills on sm_{target}")
        return found

    return compile_kernel


@pytest.mark.parametrize("precision", TOLERANCES)
@pytest.mark.parametrize("family", families())
def test_kernels_compile_with_no_spills_and_no_stray_float64(family, precision, faults):
    kernels = signatures(family, precision)
    assert [fault for kernel, types in kernels for fault in faults(kernel, types, precision)] == []


def test_a_float64_constant_is_caught(faults):
    @cuda.jit
    def scale(x):
        x[0] *= 0.1

    assert "scale uses float64" in faults(scale, (numba.float32[::1],), "float32")


def test_a_spill_is_caught(faults):
    @cuda.jit
    def hoard(x, steps):
        held = cuda.local.array(24, numba.float64)
        for i in range(24):
            held[i] = x[i]
        for _ in range(steps):
            for i in range(24):
                held[i] *= held[23 - i]
        for i in range(24):
            x[i] = held[i]

    types = (numba.float64[::1], numba.int64)
    assert "hoard spills on sm_75" in faults(hoard, types, "float64", "-maxrregcount=24")
