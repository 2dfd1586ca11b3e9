"""Numba kernels for NumPy and CuPy arrays, in float32 and float64."""

from gpuad_kernels.ranking import auc, soft_auc
from gpuad_kernels.spd import solve_spd
from gpuad_kernels.tensor import khatri_rao, mttkrp

__all__ = ["auc", "khatri_rao", "mttkrp", "soft_auc", "solve_spd"]
