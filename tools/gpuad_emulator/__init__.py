"""Runs the real CuPy and numba-cuda on a CPU, finds races and counts launches.

A mock driver takes each kernel's PTX, translates it to C, and runs it at its real block size, a
block at a time, with threads as fibres. `docs/gpu.md` says what that can and cannot show.
"""

from .counting import Counts, counts, reset_counts
from .hooks import install, installed, obstacle
from .kernels import last_launch, shuffle, unchecked
from .problems import KernelError, Problem, Unsupported, expect_problems, take_problems

__all__ = [
    "Counts",
    "KernelError",
    "Problem",
    "Unsupported",
    "counts",
    "expect_problems",
    "install",
    "installed",
    "last_launch",
    "obstacle",
    "reset_counts",
    "shuffle",
    "take_problems",
    "unchecked",
]
