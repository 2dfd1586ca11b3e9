"""An MTTKRP on the CPU with its sums in registers: six fibres by one vector of columns at a time.

A fibre is a line of the tensor along the inner axis. BLAS would first copy the fibres, which costs
as much as the product when the rank is low, and would write every fibre's product to memory.
"""

from math import prod

import numpy as np
from numba import uint64

from gpuad_kernels._arrays import Array
from gpuad_kernels._binding import versioned
from gpuad_kernels._caches import prefetch
from gpuad_kernels._cpu import read_only, thread_count
from gpuad_kernels._crew import in_parts, parts_for
from gpuad_kernels._lanes import VECTOR_BYTES, as_vectors, empty_vectors, repeated, zero_like

# Six vectors of sums, and their operands, fill the sixteen registers of AVX2.
FIBRES = 6
# Shorter fibres spend more on storing their sums than on making them.
MIN_FIBRE = 24
# The part of the inner factor that is in use stays in the second-level cache.
FACTOR_BYTES = 2**17
# Three are used. The rest keep the threads' tiles out of each other's cache lines.
TILE_ROWS = 8
MAX_SERIAL_CELLS = 2_000_000


def suit(tensor: Array) -> bool:
    """Not a plain matrix product, nor a large one while BLAS may have the cores to itself."""
    return bool(tensor.ndim > 2 and (tensor.size < MAX_SERIAL_CELLS or thread_count() > 1))


def inner_axis(shape: tuple[int, ...], mode: int, longest: int) -> int:
    """One of the last two axes if it is long enough, since its fibres lie close together."""
    last = max({len(shape) - 2, len(shape) - 1} - {mode}, key=lambda axis: shape[axis])
    return last if shape[last] >= MIN_FIBRE else longest


def contract(tensor: Array, mode: int, inner: int, factor: Array, sides: Array) -> Array:
    """`out[i, c] = sum_sk tensor[i, s, k] * sides[s, c] * factor[k, c]`.

    `i` runs along `mode`, `k` along `inner`, and `s` over all other axes in their order.
    """
    shape, columns = tensor.shape, factor.shape[1]
    strides = [prod(shape[axis + 1 :]) for axis in range(len(shape))]
    others = [axis for axis in range(len(shape)) if axis not in (mode, inner)]
    places = np.zeros(1, np.int64)
    for axis in others:
        places = (places[:, None] + strides[axis] * np.arange(shape[axis])).reshape(-1)
    after = prod(shape[axis] for axis in others if axis > mode)
    out = _in_panels(np.zeros((shape[mode], columns), tensor.dtype))
    parts = parts_for(shape[mode], tensor.size * columns // 2)
    _contract_rows(
        parts,
        shape[mode],
        read_only(tensor.reshape(-1)),
        places.reshape(-1, after),
        strides[mode],
        strides[inner],
        _in_panels(factor),
        _in_panels(sides),
        np.empty((parts, TILE_ROWS, FIBRES), np.int64),
        out,
    )
    return out.transpose(1, 0, 2).reshape(shape[mode], -1)[:, :columns]


def _in_panels(matrix: Array) -> Array:
    """(rows, columns) -> (panels, rows, lanes), aligned, and padded with zeros."""
    (rows, columns), lanes = matrix.shape, VECTOR_BYTES // matrix.itemsize
    whole, rest = divmod(columns, lanes)
    panels = empty_vectors((whole + bool(rest)) * rows, matrix.dtype).reshape(-1, rows, lanes)
    panels[:whole] = matrix[:, : whole * lanes].reshape(rows, whole, lanes).transpose(1, 0, 2)
    if rest:
        panels[whole, :, :rest], panels[whole, :, rest:] = matrix[:, whole * lanes :], 0
    return panels


@in_parts
@versioned
def _contract_rows(
    part: int,
    start: int,
    stop: int,
    cells: Array,
    places: Array,
    row_stride: int,
    stride: int,
    factor: Array,
    sides: Array,
    tiles: Array,
    out: Array,
) -> None:
    """`places` (before, after) are the fibres of row 0, by the axes before and after the mode."""
    (panels, length, _), (before, after) = factor.shape, places.shape
    weights, scales, sums = as_vectors(factor), as_vectors(sides), as_vectors(out)
    fibres, together = places.size * (stop - start), max(1, FACTOR_BYTES // (VECTOR_BYTES * length))
    tile = tiles[part]
    for first_panel in range(0, panels, together):
        left, row, right = 0, start, 0
        for first in range(0, fibres, FIBRES):
            # Fibres are taken in the order of memory. A short tile repeats its last one.
            for n in range(FIBRES):
                tile[0, n] = places[left, right] + row * row_stride
                tile[1, n], tile[2, n] = left * after + right, row
                if first + n + 1 < fibres:
                    right += 1
                    if right == after:
                        row, right = row + 1, 0
                        if row == stop:
                            left, row = left + 1, start
            # The tensor is used up a slab at a time, in an order that the processor cannot foresee.
            slab, within = divmod(tile[0, 0], length * stride)
            ahead = (slab * stride + within + max(stride, 2 * FIBRES)) * length
            ahead = min(ahead, len(cells) - FIBRES * length)  # Unmapped pages are slow to ignore.
            for panel in range(first_panel, min(first_panel + together, panels)):
                s0 = s1 = s2 = s3 = s4 = s5 = zero_like(weights)
                for k in range(length):
                    weight, at = weights[panel * length + k], k * stride
                    prefetch(cells, ahead + FIBRES * k)
                    s0 = s0 + weight * repeated(cells[uint64(tile[0, 0] + at)])
                    s1 = s1 + weight * repeated(cells[uint64(tile[0, 1] + at)])
                    s2 = s2 + weight * repeated(cells[uint64(tile[0, 2] + at)])
                    s3 = s3 + weight * repeated(cells[uint64(tile[0, 3] + at)])
                    s4 = s4 + weight * repeated(cells[uint64(tile[0, 4] + at)])
                    s5 = s5 + weight * repeated(cells[uint64(tile[0, 5] + at)])
                rows, others = panel * out.shape[1], panel * before * after
                for n, product in enumerate((s0, s1, s2, s3, s4, s5)):
                    if first + n < fibres:
                        row_at = rows + tile[2, n]
                        sums[row_at] = sums[row_at] + product * scales[others + tile[1, n]]
