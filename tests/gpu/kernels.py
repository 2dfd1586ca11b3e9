"""Finding the project's CUDA kernels."""

from importlib import import_module

import numba

from tests.gpu.standin.launches import Kernel

REALS = {"float32": numba.float32, "float64": numba.float64}


def signatures(family, precision):
    return import_module(f"gpuad_kernels.{family}.cuda").signatures(REALS[precision])


def defined_kernels(family):
    """Every `@cuda.jit` function of a kernel folder, other than device functions."""
    if family == "fused":  # Its kernels are made from its equations, when first needed.
        return {kernel for real in REALS for kernel, _ in signatures(family, real)}
    members = vars(import_module(f"gpuad_kernels.{family}.cuda")).values()
    return {member for member in members if isinstance(member, Kernel) and not _is_helper(member)}


def _is_helper(kernel):
    return kernel.targetoptions.get("device")
