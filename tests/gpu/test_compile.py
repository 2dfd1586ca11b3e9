"""Every CUDA kernel compiles to machine code for five GPU generations.

Numba's work on a kernel is done once, for the launches of the other tests too.
"""

import re
import subprocess
from importlib import import_module

import numba
import pytest

from gpuad_kernels._verify import families
from tests.gpu.kernels import GPU_PRECISIONS, signatures

cuda = pytest.importorskip("gpuad_kernels._cuda").cuda

# NVVM has one code generator below sm_100 and another from there on. Each writes PTX once, for
# its oldest target, and ptxas makes machine code from that for every target.
OLDEST = {(7, 5): (75,)}
NEWER = {(7, 5): (80, 90), (10, 0): (100, 120)}


@pytest.fixture
def faults(gpu, tmp_path):
    """A function that compiles a kernel, and lists what is wrong with the result."""
    # The ptxas that came with NVVM: one from the system may be too old for its PTX.
    ptxas = import_module("cuda.pathfinder").find_nvidia_binary_utility("ptxas")
    compiled = import_module("gpuad_kernels._cuda_compiler").compiled
    source = tmp_path / "kernel.ptx"

    def compile_kernel(kernel, types, precision, generators, *ptxas_options):
        (machine_code,) = compiled(kernel, tuple(types)).overloads.values()
        found = []
        for capability, targets in generators.items():
            ptx = machine_code.inspect_asm((*capability, ""))
            if precision == "float32" and re.search(r"\.f64\b", ptx):
                found.append(f"{kernel.__name__} uses float64")
            if re.search(r"\b(atom|red)\.[\w.]*f(32|64)\b", ptx):
                found.append(f"{kernel.__name__} adds floats in no fixed order")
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


@pytest.mark.parametrize(
    "generators",
    [pytest.param(OLDEST, id="oldest"), pytest.param(NEWER, id="newer", marks=pytest.mark.matrix)],
)
@pytest.mark.parametrize("precision", GPU_PRECISIONS)
@pytest.mark.parametrize("family", families())
def test_kernels_compile_with_no_spills_and_no_stray_float64(family, precision, generators, faults):
    kernels = signatures(family, precision)
    assert [fault for each in kernels for fault in faults(*each, precision, generators)] == []


@pytest.mark.parametrize("generators", [OLDEST, NEWER])
def test_a_float64_constant_and_a_float_atomic_are_caught(faults, generators):
    @cuda.jit
    def scale(x):
        cuda.atomic.add(x, 0, x[1] * 0.1)

    found = faults(scale, (numba.float32[::1],), "float32", generators)
    assert set(found) == {"scale uses float64", "scale adds floats in no fixed order"}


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
    assert "hoard spills on sm_75" in faults(hoard, types, "float64", OLDEST, "-maxrregcount=24")
