"""A thread a cell, or a block a row or column."""

import math
from typing import Any

from gpuad_kernels._arrays import Array, namespace
from gpuad_kernels._cuda import blocks_for, cuda, launch
from gpuad_kernels._cuda_team import binder, threads_for
from gpuad_kernels._team import mine, team_max, team_sum, worker
from gpuad_kernels.layer.cell import respond

_respond = cuda.jit(respond, device=True, inline="always")


def bounded_exp(*arguments: Array) -> None:
    launch(_bounded_exp, blocks_for(arguments[-1].size), *arguments)


def best_response(*arrays: Array) -> Array:
    flat = [array.reshape(-1) for array in arrays]
    changes = namespace(flat[0]).empty_like(flat[0])
    launch(_best_response, blocks_for(changes.size), *flat, changes)
    return changes.sum()


def line_moments(cells: Array, *outputs: Array) -> None:
    lines = max(cells.shape)
    launch(_line_moments, lines, cells, *outputs, threads=threads_for(lines))


def line_peaks(cells: Array, *others: Array) -> None:
    lines = max(cells.shape)
    launch(_line_peaks, lines, cells, *others, threads=threads_for(lines))


def signatures(real: Any) -> list[tuple[Any, tuple[Any, ...]]]:
    """Each kernel with its argument types."""
    vector, matrix = real[::1], real[:, ::1]
    return [
        (_bounded_exp, (vector, vector, vector, matrix, real, matrix)),
        (_best_response, (vector,) * 6),
        (_line_moments, (matrix,) * 3),
        (_line_peaks, (matrix, vector, vector, matrix, matrix)),
    ]


@cuda.jit
def _bounded_exp(
    by_row: Array, by_column: Array, slope: Array, cells: Array, bound: float, out: Array
) -> None:
    for cell in range(cuda.grid(1), out.size, cuda.gridsize(1)):
        i, j = cell // len(by_column), cell % len(by_column)
        total = by_row[i] + by_column[j]
        if len(slope):
            total += slope[0] * math.log(cells[i, j])
        out[i, j] = math.exp(bound * math.tanh(total / bound))


@cuda.jit
def _best_response(
    sizes: Array, pull: Array, curvature: Array, limits: Array, out: Array, changes: Array
) -> None:
    for i in range(cuda.grid(1), sizes.size, cuda.gridsize(1)):
        out[i], changes[i] = _respond(sizes[i], pull[i], curvature[i], limits[i])


def _moments(line: Array, out: Array, at: int) -> None:
    total = square = line.dtype.type(0)
    for k in mine(len(line)):
        total += line[k]
        square += line[k] * line[k]
    total, square = team_sum(total, out), team_sum(square, out)
    if worker() == 0:
        out[0, at], out[1, at] = total, square


@cuda.jit
@binder.bound
def _line_moments(cells: Array, by_row: Array, by_column: Array) -> None:
    for i in range(cuda.blockIdx.x, cells.shape[0], cuda.gridDim.x):
        _moments(cells[i], by_row, i)
    for j in range(cuda.blockIdx.x, cells.shape[1], cuda.gridDim.x):
        _moments(cells[:, j], by_column, j)


def _peaks(line: Array, scales: Array, out: Array, at: int) -> None:
    plain = scaled = line.dtype.type(0)
    for k in mine(len(line)):
        plain, scaled = max(plain, abs(line[k])), max(scaled, abs(line[k] * scales[k]))
    plain, scaled = team_max(plain, out), team_max(scaled, out)
    if worker() == 0:
        out[0, at], out[1, at] = plain, scaled


@cuda.jit
@binder.bound
def _line_peaks(
    cells: Array, row_scales: Array, column_scales: Array, by_row: Array, by_column: Array
) -> None:
    for i in range(cuda.blockIdx.x, cells.shape[0], cuda.gridDim.x):
        _peaks(cells[i], column_scales, by_row, i)
    for j in range(cuda.blockIdx.x, cells.shape[1], cuda.gridDim.x):
        _peaks(cells[:, j], row_scales, by_column, j)
