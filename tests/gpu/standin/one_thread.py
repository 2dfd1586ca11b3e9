"""`numba.cuda` as the only thread of the only block sees it, for compiling kernels for the CPU."""

from collections import namedtuple
from types import ModuleType

import numpy as np
from numba import njit

Dim3 = namedtuple("Dim3", "x y z")
threadIdx = blockIdx = Dim3(0, 0, 0)
blockDim = gridDim = Dim3(1, 1, 1)


@njit
def grid(ndim):
    return 0


@njit
def gridsize(ndim):
    return 1


@njit
def syncthreads():
    pass


@njit
def _uninitialised(shape, dtype):
    # Device memory starts as rubbish, so a kernel that counts on zeros must not pass.
    return np.full(shape, 113, dtype)


@njit
def _add(array, index, value):
    old = array[index]
    array[index] = old + value
    return old


@njit
def _max(array, index, value):
    old = array[index]
    array[index] = max(old, value)
    return old


@njit
def _min(array, index, value):
    old = array[index]
    array[index] = min(old, value)
    return old


shared = local = ModuleType("memory")
shared.array = _uninitialised
atomic = ModuleType("atomic")
atomic.add, atomic.max, atomic.min = _add, _max, _min
