import sys
from types import ModuleType

import numpy as np
import pytest
import scipy.sparse

from gpuad.backend import devices
from gpuad.backend.devices import (
    DeviceError,
    device_of,
    resolve_device,
    to_device,
    to_host,
    using,
)
from tests.gpu.standin import replaced_cupy

HOST = np.arange(6, dtype=np.float32).reshape(2, 3)


def assert_no_gpu_because(reason):
    assert resolve_device("auto", HOST) == "cpu"
    assert devices.gpu_names() == {}
    with pytest.raises(DeviceError, match=reason):
        resolve_device("cuda", HOST)


def test_cupy_is_missing():
    with replaced_cupy({"cupy": None}):
        assert_no_gpu_because(r'CuPy is not installed.*pip install "\.\[cuda13\]"')


@pytest.mark.parametrize(
    ("source", "reason"),
    [("raise OSError('no libcuda')", "OSError: no libcuda"), ("import absent_part", "absent_part")],
)
def test_cupy_fails_at_import(tmp_path, monkeypatch, source, reason):
    (tmp_path / "cupy.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    with replaced_cupy({}):
        assert_no_gpu_because(f"failed to import.*{reason}")


def test_cupy_fails_at_its_first_allocation_which_is_tried_once():
    attempts = []

    def zeros(shape):
        attempts.append(shape)
        raise RuntimeError("cudaErrorInsufficientDriver")

    cupy = ModuleType("cupy")
    cupy.zeros, cupy.ndarray = zeros, type("ndarray", (), {})
    with replaced_cupy({"cupy": cupy}):
        assert resolve_device(None, HOST) == resolve_device("cpu", HOST) == "cpu"
        assert not attempts
        assert_no_gpu_because(r"first allocation.*cudaErrorInsufficientDriver")
    assert len(attempts) == 1


def test_numba_cuda_is_missing(standin, monkeypatch):
    monkeypatch.setitem(sys.modules, "numba_cuda", None)
    devices.gpu_problem.cache_clear()
    assert_no_gpu_because("numba-cuda is not installed")


@pytest.mark.parametrize("name", ["gpu", "CUDA", "cuda:", "cuda:-1", "cpu:0", "", 0])
def test_a_bad_name_is_refused(name):
    with pytest.raises(ValueError, match="device must be"):
        resolve_device(name, HOST)


@pytest.mark.parametrize(
    ("requested", "home", "chosen"),
    [
        (None, "cpu", "cpu"),
        (None, "cuda:1", "cuda:1"),
        ("auto", "cpu", "cuda:0"),
        ("auto", "cuda:1", "cuda:1"),
        ("cuda", "cpu", "cuda:0"),
        ("cuda", "cuda:1", "cuda:1"),
        ("cuda:0", "cuda:1", "cuda:0"),
        ("cpu", "cuda:1", "cpu"),
    ],
)
def test_choosing(standin, requested, home, chosen):
    assert resolve_device(requested, to_device(HOST, home)) == chosen


def test_an_absent_gpu_is_refused_with_the_ones_present(standin):
    with pytest.raises(DeviceError, match='only "cuda:0", "cuda:1"'):
        resolve_device("cuda:2", HOST)


def test_using_makes_a_device_current(standin):
    with using("cuda:1"):
        assert device_of(standin.xp.zeros(1)) == resolve_device("cuda", HOST) == "cuda:1"
    assert device_of(standin.xp.zeros(1)) == "cuda:0"


def test_dense_round_trip(device):
    moved = to_device(HOST, device)
    assert device_of(moved).startswith(device)
    assert to_device(moved, device) is moved
    np.testing.assert_array_equal(to_host(moved), HOST, strict=True)


@pytest.mark.parametrize("dtype", [np.float32, np.int64])
def test_sparse_round_trip(device, dtype):
    moved = to_device(scipy.sparse.coo_array(HOST.astype(dtype)), device)
    assert device_of(moved).startswith(device)
    assert moved.format == to_host(moved).format == "csr"
    np.testing.assert_array_equal(to_host(moved).toarray(), HOST)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_moving_between_gpus(standin, form):
    assert device_of(to_device(to_device(form(HOST), "cuda:1"), "cuda:0")) == "cuda:0"
