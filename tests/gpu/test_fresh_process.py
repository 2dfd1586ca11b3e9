"""What a new process pays for: imports and compilation."""

from tests.gpu.processes import run_python

RUN_EVERY_CASE = """
from numba.core import event
from gpuad_kernels._verify import check_all

with event.install_recorder("numba:compile") as compilations:
    assert all(check.passed for check in check_all(lambda array: array))
print(len(compilations.buffer))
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


def test_an_install_with_no_writable_cache_imports_and_runs():
    run_python(RUN_WITH_NO_WRITABLE_FOLDER)
