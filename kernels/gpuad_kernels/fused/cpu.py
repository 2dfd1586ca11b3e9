"""Threads take ranges of steps or of series. The inner loop runs through memory, in vectors."""

from functools import cache, partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from gpuad_kernels._arrays import Array, by_columns
from gpuad_kernels._binding import Binder, Function
from gpuad_kernels._crew import in_parts, parts_for
from gpuad_kernels._elementary import (
    VECTOR_FUNCTIONS,
    vector_cast,
    vector_max,
    vector_min,
    vector_pick,
)
from gpuad_kernels._subroutines import subroutine
from gpuad_kernels.fused import loops

# About what a cell costs, with its memory traffic.
OPERATIONS_A_CELL = 8


def run(cell: loops.Cell, like: Array, args: tuple[Any, ...]) -> None:
    """See `loops.over_cells`."""
    loop = _column_range if by_columns(like) else _steps_range
    split, whole = like.shape if loop is _steps_range else like.shape[::-1]
    kernel = _compiled(cell, loop, like.dtype.type)
    kernel(parts_for(split, OPERATIONS_A_CELL * like.size), split, whole, args)


def arithmetic(real: Any) -> dict[Any, Any]:
    """What takes the place of the functions of `loops`."""
    exp, log = VECTOR_FUNCTIONS[real]
    choices = {loops.lesser: vector_min, loops.greater: vector_max, loops.pick: vector_pick}
    return {loops.real: vector_cast(real), loops.exp: exp, loops.log: log, **choices}


@cache
def _compiled(cell: loops.Cell, loop: Function, real: type[np.floating]) -> Function:
    equation = SimpleNamespace(_cell=cell, __name__=f"{cell.__name__}_{real.__name__}")
    binder = Binder(partial(subroutine, forceinline=True), arithmetic(real))
    return in_parts(binder.bound(loop, equation))


def _cell(t: int, i: int, *args: Any) -> None:
    """Stands for the equation."""


def _steps_range(part: int, start: int, stop: int, series: int, args: tuple[Any, ...]) -> None:
    for t in range(start, stop):
        for i in range(series):
            _cell(t, i, *args)


def _column_range(part: int, start: int, stop: int, steps: int, args: tuple[Any, ...]) -> None:
    for i in range(start, stop):
        for t in range(steps):
            _cell(t, i, *args)
