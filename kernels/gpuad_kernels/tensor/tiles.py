"""An MTTKRP on the CPU with its sums in registers: six fibres by a few vectors of columns.

A fibre is a line of the tensor along the inner axis. BLAS would first copy the fibres, which costs
as much as the product when the rank is low, and would write every fibre's product to memory.
"""

from functools import lru_cache
from math import prod

import numpy as np
from numba import uint64
from numba.core.codegen import get_host_cpu_features

from gpuad_kernels._arrays import Array
from gpuad_kernels._binding import versioned
from gpuad_kernels._cpu import read_only, thread_count
from gpuad_kernels._crew import in_parts, parts_for
from gpuad_kernels._lanes import VECTOR_BYTES, aligned
from gpuad_kernels._subroutines import subroutine
from gpuad_kernels.tensor.registers import FIBRES, SCALES, START, SUMS, tile_adder

# One vector of sums for each fibre, and their operands, fill the sixteen registers of AVX2.
WIDEST = 4 if "+avx512f" in get_host_cpu_features().split(",") else 1
# Shorter fibres spend more on storing their sums than on making them.
MIN_FIBRE = 24
# A group has as many vectors of columns as keep its part of the inner factor within this.
FACTOR_BYTES, MIN_GROUP = 2**15, 4
# It has fewer, down to one, if a thread's copies of all factors would be larger than this.
SCRATCH_BYTES = 2**23
# So many fibres ahead, the cells arrive in time.
FIBRES_AHEAD = 24
# Three are used. The rest keep the threads' tables out of each other's cache lines.
TABLE_ROWS = 8
MAX_SERIAL_CELLS = 2_000_000

_add_one, _add_two, _add_four = map(tile_adder, (1, 2, 4))


def suit(tensor: Array) -> bool:
    """Not a plain matrix product, nor a large one while BLAS may have the cores to itself."""
    return bool(tensor.ndim > 2 and (tensor.size < MAX_SERIAL_CELLS or thread_count() > 1))


def inner_axis(shape: tuple[int, ...], mode: int, longest: int) -> int:
    """One of the last two axes if it is long enough, since its fibres lie close together."""
    last = max({len(shape) - 2, len(shape) - 1} - {mode}, key=shape.__getitem__)
    return last if shape[last] >= MIN_FIBRE else longest


def contract(
    tensor: Array, mode: int, inner: int, factor: Array, sides: Array, in_pairs: bool
) -> Array:
    """`out[i, c] = sum_sk tensor[i, s, k] * sides[s, c] * factor[k, c]`.

    `i` runs along `mode`, `k` along `inner`, and `s` over all other axes in their order. Columns
    `in_pairs` are the products of those `s <= r` of each matrix, numbered `r (r + 1) / 2 + s`.
    """
    (length, rank), rows, lanes = factor.shape, tensor.shape[mode], VECTOR_BYTES // factor.itemsize
    columns = rank * (rank + 1) // 2 if in_pairs else rank
    vectors = -(-columns // lanes)
    height = length + len(sides) + rows + 2  # With a spare row of sums, and room to align.
    cached = MIN_GROUP * max(FACTOR_BYTES // (MIN_GROUP * VECTOR_BYTES * length), 1)
    group = min(vectors, cached, max(SCRATCH_BYTES // (VECTOR_BYTES * height), 1))
    tasks = -(-vectors // group) * rows
    parts = parts_for(tasks, tensor.size * columns // 2)
    out = np.empty((rows, columns), tensor.dtype)
    _contract_groups(
        parts,
        tasks,
        read_only(tensor.reshape(-1)),
        _locate(tensor.shape, mode, inner),
        read_only(factor),
        read_only(sides),
        in_pairs,
        group,
        WIDEST,
        np.empty((parts, TABLE_ROWS, FIBRES), np.int64),
        np.empty((parts, height * group * lanes), tensor.dtype),
        out,
    )
    return out


@lru_cache(maxsize=16)
def _locate(shape: tuple[int, ...], mode: int, inner: int) -> tuple[Array, int, int]:
    """The fibres of row 0, by the axes (before, after) the mode; and the strides of `i` and `k`."""
    strides = [prod(shape[axis + 1 :]) for axis in range(len(shape))]
    others = [axis for axis in range(len(shape)) if axis not in (mode, inner)]
    places = np.zeros(1, np.int64)
    for axis in others:
        places = (places[:, None] + strides[axis] * np.arange(shape[axis])).reshape(-1)
    after = prod(shape[axis] for axis in others if axis > mode)
    return places.reshape(-1, after), strides[mode], strides[inner]


@in_parts
@versioned
def _contract_groups(
    part: int,
    start: int,
    stop: int,
    cells: Array,
    layout: tuple[Array, int, int],
    factor: Array,
    sides: Array,
    in_pairs: bool,
    group: int,
    widest: int,
    tables: Array,
    scratch: Array,
    out: Array,
) -> None:
    """A task is one row of one group of columns."""
    (rows, columns), lanes = out.shape, VECTOR_BYTES // out.itemsize
    work, pitch = aligned(scratch[part]), group * lanes
    sums = work[(len(factor) + len(sides)) * pitch :]
    for number in range(start // rows, -(-stop // rows)):
        first, last = max(start - number * rows, 0), min(stop - number * rows, rows)
        column, count = number * pitch, min(pitch, columns - number * pitch)
        _pack(factor, in_pairs, column, count, pitch, work)
        _pack(sides, in_pairs, column, count, pitch, work[len(factor) * pitch :])
        for k in range(uint64(first * pitch), uint64((last + 1) * pitch)):
            sums[k] = 0
        widths = group, -(-count // lanes), widest
        _add_rows(first, last, cells, layout, len(factor), widths, tables[part], work)
        for row in range(first, last):
            for k in range(uint64(count)):
                out[row, uint64(column) + k] = sums[uint64(row * pitch) + k]


@subroutine
def _pack(matrix: Array, in_pairs: bool, first: int, count: int, pitch: int, work: Array) -> None:
    """Rows of `pitch` numbers: `count` columns from the `first`, and then zeros."""
    first_r, first_s = 0, first
    while in_pairs and first_s > first_r:
        first_r += 1
        first_s -= first_r
    for row in range(len(matrix)):
        r, s, done = first_r, first_s, 0
        while done < count:
            run = min(r + 1 - s, count - done) if in_pairs else count
            scale = matrix[row, r] if in_pairs else matrix.dtype.type(1)
            for k in range(uint64(run)):
                work[uint64(row * pitch + done) + k] = scale * matrix[row, uint64(s) + k]
            r, s, done = r + 1, 0, done + run
        for k in range(uint64(row * pitch + count), uint64((row + 1) * pitch)):
            work[k] = 0


@subroutine
def _add_rows(
    start: int,
    stop: int,
    cells: Array,
    layout: tuple[Array, int, int],
    length: int,
    widths: tuple[int, int, int],
    table: Array,
    work: Array,
) -> None:
    """`work` has rows of `group` vectors: the factor's, the sides', and the sums'."""
    (places, row_stride, stride), (group, used, widest) = layout, widths
    (before, after), lanes = places.shape, VECTOR_BYTES // work.itemsize
    starts, sums = places.flat, length + places.size
    left, row, right = 0, start, 0
    while left < before:
        # Fibres are taken in the order of memory. Those that fill the last tile go to a spare row.
        for n in range(FIBRES):
            is_spare = left == before
            side = 0 if is_spare else left * after + right
            table[START, n] = starts[uint64(side)] + row * row_stride
            table[SCALES, n] = (length + side) * group
            table[SUMS, n] = (sums + (stop if is_spare else row)) * group
            right += not is_spare
            if right == after:
                row, right = row + 1, 0
                if row == stop:
                    left, row = left + 1, start
        ahead = table[START, 0] + FIBRES_AHEAD * length
        if stride > 1:  # A slab is used up in an order that the processor cannot foresee.
            slab, within = divmod(table[START, 0], length * stride)
            ahead = (slab * stride + within + max(stride, FIBRES_AHEAD)) * length
        ahead = min(ahead, len(cells) - FIBRES * length)  # Unmapped pages are slow to ignore.
        done = 0
        while done < used:
            vectors, width = work[uint64(done * lanes) :], min(used - done, widest)
            if width == 4:
                _add_four(cells, table, vectors, stride, length, group, ahead)
            elif width > 1:
                _add_two(cells, table, vectors, stride, length, group, ahead)
            else:
                _add_one(cells, table, vectors, stride, length, group, ahead)
            done += 2 if width == 3 else width
