"""Threads take ranges of series. Each pass runs along one series' steps, in vectors."""

import dis
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from gpuad_kernels._arrays import Array
from gpuad_kernels._binding import Binder, Function
from gpuad_kernels._crew import in_parts, parts_for
from gpuad_kernels._subroutines import subroutine
from gpuad_kernels.fused.cpu import arithmetic
from gpuad_kernels.series.team import Program, mine

# About what a cell costs in the cheapest program.
OPERATIONS_A_CELL = 16


def run(program: Program, like: Array, scratch: tuple[int, int], args: tuple[Any, ...]) -> None:
    """See `team.each_series`."""
    parts = parts_for(len(like), OPERATIONS_A_CELL * like.size)
    rows = np.empty((parts, *scratch), like.dtype)
    _compiled(program, like.dtype.type)(parts, len(like), rows, args)


@cache
def _compiled(program: Program, real: Any) -> Function:
    model = SimpleNamespace(_program=program, __name__=f"{program.__name__}_{real.__name__}")
    return in_parts(_binder(real).bound(_series_range, model))


@cache
def _binder(real: Any) -> Binder:
    def compile_helper(function: Function) -> Function:
        # A call would keep the loop around it from vectorising.
        loops = dis.opmap["FOR_ITER"] in function.__code__.co_code[::2]
        return subroutine(function, forceinline=not loops)

    return Binder(compile_helper, arithmetic(real) | {mine: range})


def _program(i: int, rows: Array, *args: Any) -> None:
    """Stands for the program."""


def _series_range(part: int, start: int, stop: int, rows: Array, args: tuple[Any, ...]) -> None:
    for i in range(start, stop):
        _program(i, rows[part], *args)
