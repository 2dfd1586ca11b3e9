"""Threads take ranges of rows. Each function has a loop of its own, so that its cells overlap."""

from collections.abc import Callable
from functools import cache, partial
from types import SimpleNamespace

import numpy as np

from gpuad_kernels._arrays import Array
from gpuad_kernels._binding import Binder
from gpuad_kernels._crew import in_parts, parts_for
from gpuad_kernels._subroutines import subroutine
from gpuad_kernels.fused.cpu import arithmetic
from gpuad_kernels.fused.loops import exp, log, pick, real


def bounded_exp(
    by_row: Array,
    by_column: Array,
    slope: Array,
    cells: Array,
    offset: float,
    bound: float,
    out: Array,
) -> None:
    terms = by_row, by_column, slope, cells, offset
    _compiled(out.dtype.type)(parts_for(len(out), 20 * out.size), len(out), *terms, bound, out)


@cache
def _compiled(number: type[np.floating]) -> Callable[..., None]:
    binder = Binder(partial(subroutine, forceinline=True), arithmetic(number))
    return in_parts(binder.bound(_bounded_exp, SimpleNamespace(__name__=number.__name__)))


def _bounded_exp(
    part: int,
    start: int,
    stop: int,
    by_row: Array,
    by_column: Array,
    slope: Array,
    cells: Array,
    offset: float,
    bound: float,
    out: Array,
) -> None:
    gain = real(2) / bound
    for i in range(start, stop):
        line, own = out[i], by_row[i]
        if len(slope):
            weight = slope[0]
            for j in range(len(line)):
                cell = cells[i, j]
                logged = pick(cell < np.inf, log(cell + offset), cell)
                line[j] = own + by_column[j] + weight * logged
        else:
            for j in range(len(line)):
                line[j] = own + by_column[j]
        for j in range(len(line)):  # bound tanh(x / bound)
            line[j] = bound - (bound + bound) / (exp(gain * line[j]) + real(1))
        for j in range(len(line)):
            line[j] = exp(line[j])
