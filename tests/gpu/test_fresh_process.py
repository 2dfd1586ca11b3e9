"""What a new process pays for: imports and compilation."""

import gpuad_emulator
from gpuad_kernels._notice import MESSAGE
from tests.gpu.processes import run_process, run_python

RUN_EVERY_CASE = """
from numba.core import event
from gpuad_kernels._verify import check_all

with event.install_recorder("numba:compile") as compilations:
    assert all(check.passed for check in check_all(lambda array: array))
print(len(compilations.buffer))
"""

EMULATE = """
import sys
sys.path.append("tools")
import gpuad_emulator
gpuad_emulator.install(races=True)
"""

RUN_ON_THE_GPU = """
import cupy
from gpuad_kernels._verify import check_family, families

for family in families():
    assert all(check.passed for check in check_family(family, "float64", cupy.asarray))
counts = gpuad_emulator.counts()
assert counts.numba_loaded > len(families())
print(counts.numba_compiled + counts.cupy_compiled)
"""

TWO_SMALL_KERNELS = """
import warnings
import numpy as np
from gpuad.backend.devices import to_device
from gpuad_kernels import khatri_rao

warnings.simplefilter("error")
for dtype in "fd":
    ones = to_device(np.ones((2, 2), dtype), "{device}")
    print(khatri_rao(ones, ones).sum())
"""

OUTER = """
import cupy
import inner
from gpuad_kernels._cuda import cuda, launch

answer = cuda.jit(inner.answer, device=True)

@cuda.jit
def write(cells):
    cells[0] = answer()

cells = cupy.zeros(1, int)
launch(write, 1, cells, threads=1)
print(cells.get()[0])
"""

# Permission bits do not bind the superuser, so deny the probe by which Numba picks a folder.
RUN_WITH_NO_WRITABLE_FOLDER = """
import tempfile

def deny(*args, **kwargs):
    raise PermissionError("read-only file system")

tempfile.TemporaryFile = deny

import numba
import gpuad
from gpuad_kernels import _cpu, _verify

try:
    numba.njit(cache=True)(_cpu.thread_count)
except RuntimeError:
    pass
else:
    raise AssertionError("a cache folder is still writable")

checks = _verify.check_family(_verify.families()[0], "float64", lambda array: array)
assert next(checks).passed
"""


def test_importing_gpuad_loads_nothing_heavy():
    modules = run_python("import sys, gpuad, gpuad.backend.devices; print(*sys.modules)").split()
    assert not {"cupy", "torch", "numba.cuda", "dask", "matplotlib", "networkx"} & set(modules)


def test_a_second_process_compiles_nothing():
    # The first run compiles only what is not in the cache yet.
    assert any(int(run_python(RUN_EVERY_CASE)) == 0 for _ in range(2))


def test_a_second_process_compiles_nothing_for_the_gpu(emulated):
    assert any(int(run_python(EMULATE + RUN_ON_THE_GPU)) == 0 for _ in range(2))


def test_only_a_first_run_says_that_it_is_compiling(device, tmp_path):
    emulate = EMULATE if device == "cuda" and gpuad_emulator.installed() else ""
    code = emulate + TWO_SMALL_KERNELS.format(device=device)
    first, second = (run_process(code, NUMBA_CACHE_DIR=tmp_path) for _ in range(2))
    assert (first.stderr, second.stderr) == (MESSAGE + "\n", "")
    assert first.stdout == second.stdout == "8.0\n8.0\n"


def test_a_cached_gpu_kernel_is_compiled_again_when_a_function_that_it_calls_changes(gpu, tmp_path):
    (tmp_path / "outer.py").write_text(OUTER)
    emulate = EMULATE if gpuad_emulator.installed() else ""
    code = f"{emulate}\nimport sys; sys.path.append({str(tmp_path)!r}); import outer"
    for answer in ("1", "22"):
        (tmp_path / "inner.py").write_text(f"def answer():\n    return {answer}\n")
        assert run_python(code).strip() == answer


def test_an_install_with_no_writable_cache_imports_and_runs():
    run_python(RUN_WITH_NO_WRITABLE_FOLDER)
