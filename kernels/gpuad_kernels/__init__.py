"""Numba kernels for NumPy and CuPy arrays."""
