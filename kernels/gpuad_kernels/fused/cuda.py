"""A thread a cell or a series, so that neighbouring threads read neighbouring cells."""

import math
from functools import cache
from types import SimpleNamespace
from typing import Any

import numba
import numpy as np

from gpuad_kernels._arrays import Array
from gpuad_kernels._binding import Binder
from gpuad_kernels._cuda import blocks_for, cuda, launch
from gpuad_kernels.fused import loops, plain


def run(cell: loops.Cell, in_order: bool, like: Array, args: tuple[Any, ...]) -> None:
    """See `loops.over_cells` and `loops.over_series`."""
    threads = like.shape[1] if in_order else like.size
    launch(_compiled(cell, in_order, like.dtype.type), blocks_for(threads), like, args)


@cache
def _compiled(cell: loops.Cell, in_order: bool, real: type[np.floating]) -> Any:
    own: dict[Any, Any] = {loops.real: real, loops.exp: math.exp, loops.log: math.log}
    equation = SimpleNamespace(_cell=cell, __name__=f"{cell.__name__}_{real.__name__}")
    binder = Binder(cuda.jit(device=True), own)
    return cuda.jit(binder.bound(_each_series if in_order else _each_cell, equation))


def _cell(t: int, i: int, *args: Any) -> None:
    """Stands for the equation."""


def _each_cell(like: Array, args: tuple[Any, ...]) -> None:
    for place in range(cuda.grid(1), like.size, cuda.gridsize(1)):
        _cell(place // like.shape[1], place % like.shape[1], *args)


def _each_series(like: Array, args: tuple[Any, ...]) -> None:
    for i in range(cuda.grid(1), like.shape[1], cuda.gridsize(1)):
        for t in range(len(like)):
            _cell(t, i, *args)


def signatures(real: Any) -> list[tuple[Any, tuple[Any, ...]]]:
    """Each kernel that the plain twins' cases launch, with its argument types."""
    return [
        (_compiled(cell, in_order, like.dtype.type), (numba.typeof(like), numba.typeof(args)))
        for cell, in_order, like, args in plain.calls(np.dtype(real.name).type)
    ]
