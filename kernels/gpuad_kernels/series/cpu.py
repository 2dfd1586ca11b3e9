"""Threads take ranges of series. Each pass runs along one series' steps, in vectors."""

import dis
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from gpuad_kernels._arrays import Array
from gpuad_kernels._binding import Binder, Function
from gpuad_kernels._cpu import jit, run_split
from gpuad_kernels._subroutines import subroutine
from gpuad_kernels.fused.cpu import arithmetic
from gpuad_kernels.series.team import Program, mine

# About what a cell costs in the cheapest program.
OPERATIONS_A_CELL = 16


def run(program: Program, like: Array, scratch: tuple[int, int], args: tuple[Any, ...]) -> None:
    """See `team.each_series`."""
    kernel = _compiled(program, like.dtype.type)

    def run_range(start: int, stop: int) -> None:
        kernel(start, stop, np.empty(scratch, like.dtype), args)

    run_split(run_range, len(like), OPERATIONS_A_CELL * like.size)


@cache
def _compiled(program: Program, real: Any) -> Function:
    model = SimpleNamespace(_program=program, __name__=f"{program.__name__}_{real.__name__}")
    return jit(_binder(real).bound(_series_range, model), is_outermost=True)


@cache
def _binder(real: Any) -> Binder:
    def compile_helper(function: Function) -> Function:
        # A call would keep the loop around it from vectorising.
        loops = dis.opmap["FOR_ITER"] in function.__code__.co_code[::2]
        return subroutine(function, forceinline=not loops)

    return Binder(compile_helper, arithmetic(real) | {mine: range})


def _program(i: int, rows: Array, *args: Any) -> None:
    """Stands for the program."""


def _series_range(start: int, stop: int, rows: Array, args: tuple[Any, ...]) -> None:
    for i in range(start, stop):
        _program(i, rows, *args)
