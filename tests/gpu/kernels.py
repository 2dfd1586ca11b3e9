"""Finding the project's CUDA kernels."""

from importlib import import_module

import numba
import pytest

REALS = {"float32": numba.float32, "float64": numba.float64}
# Each precision is compiled apart, and the methods' tests need float64.
GPU_PRECISIONS = ["float64", pytest.param("float32", marks=pytest.mark.matrix)]


def signatures(family, precision):
    return import_module(f"gpuad_kernels.{family}.cuda").signatures(REALS[precision])


def named_kernels(family):
    """The `@cuda.jit` functions at the top of a folder's `cuda.py`, other than device functions."""
    members = vars(import_module(f"gpuad_kernels.{family}.cuda")).values()
    jitted = (member for member in members if type(member).__name__ == "CUDADispatcher")
    return {kernel for kernel in jitted if not kernel.targetoptions.get("device")}
