import sys
from types import ModuleType

import numpy as np
import pytest
import scipy.sparse

import gpuad
from gpuad.backend import devices
from gpuad.backend.devices import (
    DeviceError,
    device_of,
    resolve_device,
    to_device,
    to_host,
    using,
)
from gpuad.core.observation import observe
from tests.gpu.hardware import replaced_cupy
from tests.traffic import PERIOD, spiked_loads

HOST = np.arange(6, dtype=np.float32).reshape(2, 3)
LARGE = devices.MIN_CELLS_FOR_GPU


def assert_no_gpu_because(reason):
    assert resolve_device("auto", HOST, LARGE) == "cpu"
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


@pytest.fixture
def probed_afresh(emulated):
    devices.gpu_problem.cache_clear()
    yield
    devices.gpu_problem.cache_clear()


def test_numba_cuda_is_missing(probed_afresh, monkeypatch):
    monkeypatch.setitem(sys.modules, "numba_cuda", None)
    assert_no_gpu_because("numba-cuda is not installed")


@pytest.mark.parametrize(
    ("library", "call"),
    [
        ("cuBLAS", "cupy_backends.cuda.libs.cublas.gemmEx"),
        ("cuSOLVER", "cupy.linalg.eigh"),
        ("cuFFT", "cupy.fft.rfft"),
        ("numba-cuda", "numba.cuda.cudadrv.nvvm.NVVM"),
        ("numba-cuda", "gpuad_kernels._cuda._compiled_for"),
    ],
)
def test_a_broken_library_is_found_before_a_job_starts(probed_afresh, monkeypatch, library, call):
    def broken(*args):
        raise OSError("cannot open shared object file")

    monkeypatch.setattr(call, broken)
    assert_no_gpu_because(f"{library} failed at its first use.*shared object")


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
def test_choosing(emulated, requested, home, chosen):
    assert resolve_device(requested, to_device(HOST, home), LARGE) == chosen


def test_a_small_job_stays_where_its_data_is(emulated, monkeypatch):
    assert resolve_device("auto", to_device(HOST, "cuda:1"), LARGE - 1) == "cuda:1"
    monkeypatch.setattr(devices, "gpu_problem", None)  # It does not even look for a GPU.
    assert resolve_device("auto", HOST, LARGE - 1) == "cpu"


@pytest.mark.parametrize(("spare", "chosen"), [(0, "cuda:0"), (1, "cpu")])
def test_the_size_of_a_routed_job_is_that_of_its_flows(gpu, monkeypatch, spare, chosen):
    loads, routing = spiked_loads()
    cells = observe(loads, routing=routing).cells
    assert cells >= len(loads) * routing.shape[1] > loads.size
    monkeypatch.setattr(devices, "MIN_CELLS_FOR_GPU", cells + spare)
    call = {"routing": routing, "period": PERIOD, "method": "ewma", "device": "auto"}
    assert gpuad.detect(loads, **call).info["device"] == chosen


def test_an_absent_gpu_is_refused_with_the_ones_present(emulated):
    with pytest.raises(DeviceError, match='only "cuda:0", "cuda:1"'):
        resolve_device("cuda:2", HOST)


def test_using_makes_a_device_current(emulated):
    with using("cuda:1"):
        assert device_of(emulated.xp.zeros(1)) == resolve_device("cuda", HOST) == "cuda:1"
    assert device_of(emulated.xp.zeros(1)) == "cuda:0"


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
def test_moving_between_gpus(emulated, form):
    assert device_of(to_device(to_device(form(HOST), "cuda:1"), "cuda:0")) == "cuda:0"
