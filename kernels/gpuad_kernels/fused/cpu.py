"""Threads take ranges of steps or of series. The inner loop runs along the series, in vectors."""

from functools import cache, partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from gpuad_kernels._arrays import Array
from gpuad_kernels._binding import Binder, Function
from gpuad_kernels._cpu import helper, jit, run_split
from gpuad_kernels._elementary import VECTOR_FUNCTIONS
from gpuad_kernels.fused import loops

# About what a cell costs, with its memory traffic.
OPERATIONS_A_CELL = 8


def run(cell: loops.Cell, in_order: bool, like: Array, args: tuple[Any, ...]) -> None:
    """See `loops.over_cells` and `loops.over_series`."""
    split, whole = like.shape[::-1] if in_order else like.shape
    kernel = _compiled(cell, in_order, like.dtype.type)
    run_split(kernel, split, OPERATIONS_A_CELL * like.size, whole, args)


@cache
def _compiled(cell: loops.Cell, in_order: bool, real: type[np.floating]) -> Function:
    exp, log = VECTOR_FUNCTIONS[real]
    own = {loops.real: real, loops.exp: exp, loops.log: log}
    equation = SimpleNamespace(_cell=cell, __name__=f"{cell.__name__}_{real.__name__}")
    binder = Binder(partial(helper, forceinline=True), own)
    return jit(binder.bound(_series_range if in_order else _steps_range, equation))


def _cell(t: int, i: int, *args: Any) -> None:
    """Stands for the equation."""


def _steps_range(start: int, stop: int, series: int, args: tuple[Any, ...]) -> None:
    for t in range(start, stop):
        for i in range(series):
            _cell(t, i, *args)


def _series_range(start: int, stop: int, steps: int, args: tuple[Any, ...]) -> None:
    # An index that is known not to be negative needs no check, which would prevent vectors.
    first = max(start, 0)
    for t in range(steps):
        for i in range(stop - first):
            _cell(t, max(first + i, 0), *args)
