"""Fixtures that every test may use."""

import gc
import os
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

import gpuad_emulator as emulator
from gpuad.backend.devices import gpu_problem
from gpuad_kernels._notice import say_compiling
from tests.gpu.hardware import provide_gpu

NO_EMULATOR = provide_gpu()

settings.register_profile(
    "repeatable",
    derandomize=True,
    deadline=None,
    database=None,
    # The device fixtures hold nothing that one example could spoil for the next.
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("repeatable")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that need the same GPU kernels share a worker, so that few are compiled twice."""
    for item in items:
        parameters = getattr(getattr(item, "callspec", None), "params", {})
        on_gpu = "gpu" in getattr(item, "fixturenames", ()) or parameters.get("device") == "cuda"
        group = item.path.stem
        if item.get_closest_marker("matrix"):
            group = "float32" if "float32" in item.name else "float64"
        elif on_gpu:
            of_kernels = item.path.parent.name in ("gpu", "kernels", "backend", "cli", "learn")
            group = "kernels" if of_kernels and group != "test_counts" else "methods"
        item.add_marker(pytest.mark.xdist_group(group))
        if on_gpu:
            item.add_marker(pytest.mark.gpu)


@pytest.fixture(scope="session", autouse=True)
def _settled_process():
    # Numba makes millions of objects, and each full collection would walk all that is imported.
    gc.freeze()
    gc.set_threshold(50_000, 10, 100)
    say_compiling()  # Now, and not in the output of whichever test compiles first.


@pytest.fixture
def gpu():
    """CuPy as `.xp`, on a real GPU or an emulated one. There a race fails the test."""
    if NO_EMULATOR and gpu_problem():
        pytest.skip(f"{NO_EMULATOR}, and {gpu_problem()}")
    assert gpu_problem() is None
    yield SimpleNamespace(xp=import_module("cupy"))
    assert [str(problem) for problem in emulator.take_problems()] == []


@pytest.fixture
def emulated(gpu):
    """The same, for tests that count launches or need the emulator's two devices."""
    if NO_EMULATOR:
        pytest.skip(NO_EMULATOR)
    emulator.reset_counts()
    yield gpu
    emulator.shuffle(None)


@pytest.fixture(params=["cpu", "cuda"])
def device(request):
    """Each device's name in turn."""
    if request.param == "cuda":
        request.getfixturevalue("gpu")
    return request.param


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real data sets, which are not part of the repository."""
    folder = os.environ.get("GPUAD_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs real data: set GPUAD_DATA to the folder that holds it")
    return Path(folder)


@pytest.fixture(scope="session")
def cluster_client():
    """A client of two worker processes on loopback."""
    distributed = import_module("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client
