"""The devices and precisions that benchmarks run on."""

from importlib import import_module
from typing import Any

from gpuad.backend.devices import gpu_problem

from .once import once_a_run

DEVICES = ["cpu", "cuda"]
PRECISIONS = ["float32", "float64"]


@once_a_run
def works(device: str) -> bool:
    return device == "cpu" or gpu_problem() is None


def array_library(device: str) -> Any:
    return import_module("numpy" if device == "cpu" else "cupy")


def synchronize(device: str) -> None:
    """Wait for the work queued on `device`."""
    if device != "cpu":
        array_library(device).cuda.Device().synchronize()


def torch_reaches(device: str) -> bool:
    return device == "cpu" or import_module("torch").cuda.is_available()
