"""Loops that the compiler vectorises. They are bound by memory, so threads would not pay."""

import numpy as np

from gpuad_kernels._arrays import Array
from gpuad_kernels._cpu import jit
from gpuad_kernels._elementary import vector_exp, vector_log
from gpuad_kernels.layer.cell import respond

# tanh is 1 in float64 beyond this.
MAX_TANH_ARGUMENT = 19.0

_respond = jit(respond)


@jit
def bounded_exp(
    by_row: Array, by_column: Array, slope: Array, cells: Array, bound: float, out: Array
) -> None:
    # A loop for each function, because shorter chains of dependent operations overlap better.
    line = np.zeros(len(by_column))
    for i in range(len(by_row)):
        offset, target = by_row[i], out[i]
        if len(slope):
            factor, row = slope[0], cells[i]
            for j in range(len(line)):
                line[j] = factor * vector_log(row[j])
        else:
            line[:] = 0
        for j in range(len(line)):
            argument = (line[j] + offset + by_column[j]) / bound
            argument = MAX_TANH_ARGUMENT if argument > MAX_TANH_ARGUMENT else argument
            argument = -MAX_TANH_ARGUMENT if argument < -MAX_TANH_ARGUMENT else argument
            line[j] = bound - 2 * bound / (vector_exp(2 * argument) + 1)
        for j in range(len(line)):
            target[j] = vector_exp(line[j])


@jit
def _best_response(sizes: Array, pull: Array, curvature: Array, limits: Array, out: Array) -> float:
    total = 0.0
    for i in range(len(sizes)):
        out[i], change = _respond(sizes[i], pull[i], curvature[i], limits[i])
        total += change
    return total


def best_response(*arrays: Array) -> Array:
    return arrays[0].dtype.type(_best_response(*(array.reshape(-1) for array in arrays)))


@jit
def line_moments(cells: Array, by_row: Array, by_column: Array) -> None:
    sums, squares = by_column[0], by_column[1]
    for i in range(len(cells)):
        row, total, square = cells[i], by_row[0, i], by_row[1, i]
        for j in range(len(row)):
            total += row[j]
            square += row[j] * row[j]
            sums[j] += row[j]
            squares[j] += row[j] * row[j]
        by_row[0, i], by_row[1, i] = total, square


def line_peaks(cells: Array, *others: Array) -> None:
    sizes = np.empty((2, cells.shape[1]), dtype=cells.dtype)
    row_scales, column_scales, by_row, by_column = others
    # Magnitudes order as their bits do, and only an integer maximum is vectorised.
    bits = np.dtype(f"i{cells.itemsize}")
    _peaks(cells, row_scales, column_scales, by_row.view(bits), by_column, sizes, sizes.view(bits))


@jit
def _peaks(
    cells: Array,
    row_scales: Array,
    column_scales: Array,
    row_bits: Array,
    by_column: Array,
    sizes: Array,
    size_bits: Array,
) -> None:
    plain, scaled, column_plain, column_scaled = sizes[0], sizes[1], by_column[0], by_column[1]
    for i in range(len(cells)):
        row, row_scale = cells[i], abs(row_scales[i])
        for j in range(len(row)):
            plain[j] = abs(row[j])
            scaled[j] = abs(row[j] * column_scales[j])
        for j in range(len(row)):
            column_plain[j] = max(column_plain[j], plain[j])
            column_scaled[j] = max(column_scaled[j], plain[j] * row_scale)
        for kind in range(2):
            line, top = size_bits[kind], row_bits[kind, i]
            for j in range(len(row)):
                top = max(top, line[j])
            row_bits[kind, i] = top
