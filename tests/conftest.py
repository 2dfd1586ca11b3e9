"""Fixtures that every test may use."""

import os
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from gpuad.backend.devices import gpu_problem

settings.register_profile(
    "repeatable",
    derandomize=True,
    deadline=None,
    database=None,
    # The device fixtures hold nothing that one example could spoil for the next.
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("repeatable")


@pytest.fixture
def standin():
    """The strict stand-in for CuPy, even where a GPU works: `.xp` and its `.counts`."""
    with import_module("tests.gpu.standin").installed() as counts:
        assert gpu_problem() is None
        counts.reset()  # Detection has just synchronised once.
        yield SimpleNamespace(xp=import_module("cupy"), counts=counts)


@pytest.fixture
def gpu(request):
    """Real CuPy where a GPU works, with `.counts` None; else the stand-in."""
    if gpu_problem() is None and "standin" not in request.fixturenames:
        return SimpleNamespace(xp=import_module("cupy"), counts=None)
    return request.getfixturevalue("standin")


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
