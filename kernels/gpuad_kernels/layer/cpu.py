"""Threads take ranges of rows."""

from functools import cache

import numpy as np
from numba import int32, uint64

from gpuad_kernels._arrays import Array
from gpuad_kernels._binding import versioned
from gpuad_kernels._crew import in_parts, parts_for
from gpuad_kernels._elementary import vector_log

# tanh is 1 in float64 beyond this.
MAX_TANH_ARGUMENT = 19
# With this many quartics to a unit of tanh's argument, the error is below 1e-12.
PIECES_A_UNIT = 256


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
    parts = parts_for(len(out), 20 * out.size)
    scratch = np.empty((parts, len(by_column))), np.empty((parts, len(by_column)), np.int32)
    _bounded_exp(parts, len(out), *terms, bound, _quartics(float(bound)), *scratch, out)


@cache
def _quartics(bound: float) -> Array:
    """exp(bound tanh(u)) piece by piece, which costs a third of two exponentials and a division.

    A row has the coefficients of the polynomial in [0, 1] through a piece's Chebyshev points.
    """
    points = (1 + np.polynomial.chebyshev.chebpts1(5)) / 2
    reach = MAX_TANH_ARGUMENT * PIECES_A_UNIT
    arguments = (np.arange(-reach, reach + 1)[:, None] + points) / PIECES_A_UNIT
    values = np.exp(bound * np.tanh(arguments))
    return np.linalg.solve(np.vander(points, increasing=True), values.T).T.copy()


@in_parts
@versioned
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
    quartics: Array,
    lines: Array,
    all_pieces: Array,
    out: Array,
) -> None:
    # The look-up cannot be vectorised, so it has a loop of its own.
    line, pieces = lines[part], all_pieces[part]
    scale, last = PIECES_A_UNIT / bound, float(len(quartics) - 1)
    for i in range(start, stop):
        for j in range(len(line)):
            line[j] = slope[0] * vector_log(cells[i, j] + offset) if len(slope) else 0.0
        for j in range(len(line)):
            place = (line[j] + by_row[i] + by_column[j]) * scale + last / 2
            place = last if place > last else 0.0 if place < 0 else place
            pieces[j] = int32(place if place > 0 else 0.0)  # NaN stays in `line`.
            line[j] = place - pieces[j]
        for j in range(len(line)):
            piece, x = uint64(pieces[j]), line[j]
            total = quartics[piece, 4]
            for power in range(3, -1, -1):
                total = total * x + quartics[piece, power]
            out[i, j] = total
