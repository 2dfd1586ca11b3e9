"""A thread a cell, so that neighbouring threads read neighbouring cells."""

import math
from functools import cache
from types import SimpleNamespace
from typing import Any

import numba
import numpy as np

from gpuad_kernels._arrays import Array, by_columns
from gpuad_kernels._binding import Binder, Function
from gpuad_kernels._cuda import blocks_for, cuda, launch
from gpuad_kernels.fused import loops, plain


def run(cell: loops.Cell, like: Array, args: tuple[Any, ...]) -> None:
    """See `loops.over_cells`."""
    launch(_kernel(cell, like), blocks_for(like.size), like, args)


def arithmetic(real: type[np.floating]) -> dict[Any, Any]:
    """What takes the place of the functions of `loops`."""
    choices = {loops.lesser: min, loops.greater: max}
    return {loops.real: real, loops.exp: math.exp, loops.log: math.log, **choices}


def _kernel(cell: loops.Cell, like: Array) -> Any:
    loop = _down_columns if by_columns(like) else _along_rows
    return _compiled(cell, loop, like.dtype.type)


@cache
def _compiled(cell: loops.Cell, loop: Function, real: type[np.floating]) -> Any:
    equation = SimpleNamespace(_cell=cell, __name__=f"{cell.__name__}_{real.__name__}")
    return cuda.jit(Binder(cuda.jit(device=True), arithmetic(real)).bound(loop, equation))


def _cell(t: int, i: int, *args: Any) -> None:
    """Stands for the equation."""


def _along_rows(like: Array, args: tuple[Any, ...]) -> None:
    for place in range(cuda.grid(1), like.size, cuda.gridsize(1)):
        _cell(place // like.shape[1], place % like.shape[1], *args)


def _down_columns(like: Array, args: tuple[Any, ...]) -> None:
    for place in range(cuda.grid(1), like.size, cuda.gridsize(1)):
        _cell(place % len(like), place // len(like), *args)


def signatures(real: Any) -> list[tuple[Any, tuple[Any, ...]]]:
    """Each kernel that the plain twins' cases launch, with its argument types."""
    return [
        (_kernel(cell, like), (numba.typeof(like), numba.typeof(args)))
        for cell, like, args in plain.calls(plain.cases, loops, np.dtype(real.name).type)
    ]
