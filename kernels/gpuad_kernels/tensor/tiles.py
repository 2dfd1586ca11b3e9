"""An MTTKRP on the CPU with its sums in registers: six fibres by a vector or two of columns.

A fibre is a line of the tensor along the inner axis. BLAS would first copy the fibres, which costs
as much as the product when the rank is low, and would write every fibre's product to memory.
"""

from functools import partial
from math import prod
from typing import Any

import numpy as np
from llvmlite.binding import get_host_cpu_features
from numba import uint64

from gpuad_kernels._arrays import Array
from gpuad_kernels._binding import versioned
from gpuad_kernels._caches import prefetch
from gpuad_kernels._cpu import read_only, thread_count
from gpuad_kernels._crew import in_parts, parts_for
from gpuad_kernels._lanes import VECTOR_BYTES, as_vectors, empty_vectors, repeated, zero_like
from gpuad_kernels._subroutines import subroutine

# Six vectors of sums, and their operands, fill the sixteen registers of AVX2.
FIBRES = 6
# AVX-512 has room for two vectors of columns, which halves the loads for each multiplication.
HAS_WIDE_REGISTERS = bool(get_host_cpu_features().get("avx512f"))
# Shorter fibres spend more on storing their sums than on making them.
MIN_FIBRE = 24
# The part of the inner factor that is in use stays in the second-level cache.
FACTOR_BYTES = 2**17
# Three are used. The rest keep the threads' tiles out of each other's cache lines.
TILE_ROWS = 8
MAX_SERIAL_CELLS = 2_000_000

_inline = partial(subroutine, forceinline=True)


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
    out = _empty_panels(shape[mode], columns, tensor.dtype)
    out.fill(0)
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
        HAS_WIDE_REGISTERS,
        np.empty((parts, TILE_ROWS, FIBRES), np.int64),
        out,
    )
    return out.transpose(1, 0, 2).reshape(shape[mode], -1)[:, :columns]


def _empty_panels(rows: int, columns: int, dtype: np.dtype) -> Array:
    lanes = VECTOR_BYTES // dtype.itemsize
    return empty_vectors(-(-columns // lanes) * rows, dtype).reshape(-1, rows, lanes)


def _in_panels(matrix: Array) -> Array:
    """(rows, columns) -> (panels, rows, lanes), aligned, and padded with zeros."""
    (rows, columns), lanes = matrix.shape, VECTOR_BYTES // matrix.itemsize
    (whole, rest), panels = divmod(columns, lanes), _empty_panels(rows, columns, matrix.dtype)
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
    in_pairs: bool,
    tiles: Array,
    out: Array,
) -> None:
    """`places` (before, after) are the fibres of row 0, by the axes before and after the mode."""
    (panels, length, _), after = factor.shape, places.shape[1]
    weights = as_vectors(factor)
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
            panel, last = first_panel, min(first_panel + together, panels)
            while panel < last:
                fibre = cells, tile[0], stride, ahead
                if in_pairs and panel + 1 < last:
                    products, more = _two_panels(fibre, weights, panel * length, length)
                    _add_up(products, panel, fibres - first, tile, sides, out)
                    products, panel = more, panel + 1
                else:
                    products = _one_panel(fibre, weights, panel * length, length)
                _add_up(products, panel, fibres - first, tile, sides, out)
                panel += 1


@_inline
def _cells_at(fibre: Any, k: int) -> Any:
    """The `k`th cell of each of a tile's fibres, in every lane."""
    cells, starts, stride, ahead = fibre
    prefetch(cells, ahead + FIBRES * k)
    at = k * stride
    return (
        repeated(cells[uint64(starts[0] + at)]),
        repeated(cells[uint64(starts[1] + at)]),
        repeated(cells[uint64(starts[2] + at)]),
        repeated(cells[uint64(starts[3] + at)]),
        repeated(cells[uint64(starts[4] + at)]),
        repeated(cells[uint64(starts[5] + at)]),
    )


@_inline
def _accumulate(sums: Any, weight: Any, cells: Any) -> Any:
    return (
        sums[0] + weight * cells[0],
        sums[1] + weight * cells[1],
        sums[2] + weight * cells[2],
        sums[3] + weight * cells[3],
        sums[4] + weight * cells[4],
        sums[5] + weight * cells[5],
    )


@_inline
def _one_panel(fibre: Any, weights: Any, first: int, length: int) -> Any:
    zero = zero_like(weights)
    sums = zero, zero, zero, zero, zero, zero
    for k in range(length):
        sums = _accumulate(sums, weights[first + k], _cells_at(fibre, k))
    return sums


@_inline
def _two_panels(fibre: Any, weights: Any, first: int, length: int) -> Any:
    zero = zero_like(weights)
    left = right = zero, zero, zero, zero, zero, zero
    for k in range(length):
        cells = _cells_at(fibre, k)
        left = _accumulate(left, weights[first + k], cells)
        right = _accumulate(right, weights[first + length + k], cells)
    return left, right


@_inline
def _add_up(products: Any, panel: int, count: int, tile: Array, sides: Array, out: Array) -> None:
    """Scale the first `count` fibres' `products` by their `sides`, and add them to their rows."""
    scales, sums = as_vectors(sides), as_vectors(out)
    for n, product in enumerate(products):
        if n < count:
            row = panel * out.shape[1] + tile[2, n]
            sums[row] = sums[row] + product * scales[panel * sides.shape[1] + tile[1, n]]
