"""Choosing a device and moving arrays to it. CuPy is imported only when a GPU is asked for."""

import re
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from importlib import import_module
from importlib.util import find_spec

import numpy as np
import scipy.sparse

from gpuad_kernels._arrays import Array, on_gpu

_INSTALL_HINT = 'Install it with `pip install ".[cuda13]"`, or ".[cuda12]" for a CUDA 12 driver.'

# About what the CPU scores in the time that CuPy and its libraries take to start.
MIN_CELLS_FOR_GPU = 4_000_000


class DeviceError(RuntimeError):
    """The device that was asked for cannot be used."""


@cache
def gpu_problem() -> str | None:
    """Why no GPU can be used, or None if one works. Found out once, at the first call."""
    # A broken CUDA install raises almost anything, hence the broad handlers.
    try:
        cupy = import_module("cupy")
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            return f"CuPy is not installed. {_INSTALL_HINT}"
        return f"CuPy failed to import ({_describe(error)})."
    try:
        # The import succeeds even with no driver. Arithmetic also tries CuPy's compiler.
        float((cupy.zeros(1) + 1)[0])
    except Exception as error:
        return f"CuPy failed at its first allocation ({_describe(error)})."
    if find_spec("numba_cuda") is None:
        return f"numba-cuda is not installed. {_INSTALL_HINT}"
    # Each library is loaded at its first use, which would otherwise be in the middle of a job.
    trials: dict[str, Callable[[Array], object]] = {
        "cuBLAS": lambda ones: ones @ ones,
        "cuSOLVER": lambda ones: cupy.linalg.eigh(ones),
        "cuFFT": lambda ones: cupy.fft.rfft(ones),
        "numba-cuda": lambda ones: import_module("gpuad_kernels._cuda_probe").try_a_kernel(ones[0]),
    }
    for name, trial in trials.items():
        try:
            trial(cupy.ones((2, 2)))
        except Exception as error:
            return f"{name} failed at its first use ({_describe(error)}). {_INSTALL_HINT}"
    return None


def gpu_names() -> dict[str, str]:
    """The model of each working GPU, by device name."""
    if gpu_problem():
        return {}
    runtime = sys.modules["cupy"].cuda.runtime
    return {
        f"cuda:{index}": runtime.getDeviceProperties(index)["name"].decode()
        for index in range(runtime.getDeviceCount())
    }


def device_of(array: Array) -> str:
    """Where a dense or sparse array lives: "cpu" or "cuda:N"."""
    if _is_gpu_sparse(array):
        array = array.data
    return f"cuda:{array.device.id}" if on_gpu(array) else "cpu"


def resolve_device(requested: str | None, array: Array, cells: float = 0) -> str:
    """Turn a user's choice into "cpu" or "cuda:N".

    None means where `array` lives. "cuda" is the GPU that holds `array`, else CuPy's current one.
    "auto" is the same if a GPU works, and either holds `array` already or is worth starting for a
    job of so many `cells` (steps times series). Otherwise it is the CPU.
    """
    home = device_of(array)
    if requested is None:
        requested = home
    if not isinstance(requested, str) or not re.fullmatch(r"auto|cpu|cuda(:\d+)?", requested):
        raise ValueError(
            f'device must be "auto", "cpu", "cuda" or a GPU such as "cuda:1", not {requested!r}.'
        )
    if requested == "cpu" or (requested == "auto" and home == "cpu" and cells < MIN_CELLS_FOR_GPU):
        return "cpu"
    if problem := gpu_problem():
        if requested == "auto":
            return "cpu"
        raise DeviceError(f'Cannot use device "{requested}": {problem}')

    runtime = sys.modules["cupy"].cuda.runtime
    if requested in ("auto", "cuda"):
        return f"cuda:{runtime.getDevice()}" if home == "cpu" else home
    index, count = _gpu_index(requested), runtime.getDeviceCount()
    if index >= count:
        present = ", ".join(f'"cuda:{other}"' for other in range(count))
        raise DeviceError(f'Cannot use device "{requested}": this machine has only {present}.')
    return f"cuda:{index}"


def using(device: str) -> AbstractContextManager[object]:
    """Make `device` the one on which CuPy allocates and computes inside the block."""
    if device == "cpu":
        return nullcontext()
    return import_module("cupy").cuda.Device(_gpu_index(resolve_device(device, None)))


def to_device(array: Array, device: str) -> Array:
    """Return `array` on `device`, copied only if it lives elsewhere. Sparse arrays become CSR."""
    if device == "cpu" or (device := resolve_device(device, array)) == "cpu":
        return to_host(array)
    if device_of(array) == device:
        with using(device):
            return array.tocsr() if _is_gpu_sparse(array) else array
    # Going through the host also works between GPUs that have no peer access.
    host = to_host(array)
    with using(device):
        if not scipy.sparse.issparse(host):
            return sys.modules["cupy"].asarray(host)
        if host.dtype.kind in "iu":  # CuPy has no integer sparse matrices.
            host = host.astype(np.float64)
        return import_module("cupyx.scipy.sparse").csr_matrix(host)


def to_host(array: Array) -> Array:
    """Return `array` as a NumPy array, or in SciPy's CSR form if it is sparse."""
    if type(array) is np.ndarray:
        return array
    if on_gpu(array) or _is_gpu_sparse(array):
        with using(device_of(array)):
            array = array.get(order="A") if on_gpu(array) else array.get()
    return array.tocsr() if scipy.sparse.issparse(array) else np.asarray(array)


def all_to_host(*arrays: Array) -> list[np.ndarray]:
    """`to_host` for dense arrays of one type and device, with one wait for all of them."""
    if not on_gpu(arrays[0]):
        return list(arrays)
    with using(device_of(arrays[0])):
        joined = sys.modules["cupy"].concatenate([array.ravel() for array in arrays]).get()
    parts = np.split(joined, np.cumsum([array.size for array in arrays[:-1]]))
    return [part.reshape(array.shape) for part, array in zip(parts, arrays, strict=True)]


def _is_gpu_sparse(array: Array) -> bool:
    sparse = sys.modules.get("cupyx.scipy.sparse")
    return sparse is not None and sparse.issparse(array)


def _gpu_index(device: str) -> int:
    return int(device.removeprefix("cuda:"))


def _describe(error: Exception) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())}"
