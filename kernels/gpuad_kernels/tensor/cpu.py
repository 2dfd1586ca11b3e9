"""Tensor kernels for the CPU. Arrays are C-ordered, and innermost loops run along their rows."""

import numpy as np
from numba import uint64

from gpuad_kernels._arrays import Array
from gpuad_kernels._binding import versioned
from gpuad_kernels._caches import LINE_BYTES, finish_streams, prefetch, stream_line
from gpuad_kernels._cpu import jit, run_split
from gpuad_kernels._crew import in_parts, parts_for
from gpuad_kernels._lanes import VECTOR_BYTES, aligned, put_vector, vector_at
from gpuad_kernels._subroutines import subroutine

# Elements in each temporary of a blocked contraction: a few megabytes, to stay in cache.
BLOCK_ELEMENTS = 1 << 20
# A larger product is written around the caches, through a stage that is within them.
MAX_CACHED_BYTES = 1 << 24
MAX_STAGED_BYTES = 1 << 18
# So much of `b` stays in cache for so many rows of `a`.
BLOCK_BYTES, BLOCK_ROWS = 1 << 16, 96
# A cache line is loaded before it is written. That is soonest in several rows, and begun early.
ROWS_A_TURN, BYTES_AHEAD = 4, 256


def khatri_rao(a: Array, b: Array, out: Array) -> None:
    """`out[n, i, j, r] = a[n, i, r] * b[n, j, r]`."""
    (batch, height, length, rank), width, operations = out.shape, out.itemsize, out.nbytes // 2
    rows, size = batch * height, length * rank
    if out.nbytes > MAX_CACHED_BYTES and size * width <= MAX_STAGED_BYTES:
        run_split(_khatri_rao_streamed, rows, operations, a, b, out)
    elif out.size:
        parts, lanes = parts_for(rows, operations), VECTOR_BYTES // width
        block = min(BLOCK_BYTES // width, -(-size // lanes) * lanes)
        lines = min(BLOCK_ROWS, height) * (rank + 2 * lanes)
        scratch = np.empty((parts, block + lines + lanes), a.dtype)
        _khatri_rao(parts, rows, a, b.ravel(), block, scratch, out.ravel())


def pair_products(factor: Array, first_pair: int, out: Array) -> None:
    """`out[i, r (r + 1) / 2 + s - first_pair] = factor[i, r] * factor[i, s]`, for `s <= r`."""
    run_split(_pair_products, out.shape[0], out.size, factor, first_pair, out)


def reduce_sides(partial: Array, left: Array, right: Array, offset: int, out: Array) -> None:
    """`out[i, offset + c] = sum_jk left[j, c] * partial[j, i, k, c] * right[k, c]`."""
    run_split(_reduce_sides, out.shape[0], partial.size, partial, left, right, offset, out)


def unpack_symmetric(packed: Array, out: Array) -> None:
    """`out[i, r, s] = out[i, s, r] = packed[i, r (r + 1) / 2 + s]`, for `s <= r`."""
    _unpack_symmetric(parts_for(len(out), 4 * out.size), len(out), packed, out)


@in_parts
@versioned
def _khatri_rao(
    part: int, start: int, stop: int, a: Array, b: Array, block: int, scratch: Array, out: Array
) -> None:
    """`b` and `out` are flat. A row of `a` wraps around in its line, so any rank fills vectors."""
    (batch, height, rank), lanes = a.shape, VECTOR_BYTES // a.itemsize
    size, pitch = len(b) // batch, (2 + (rank - 1) // lanes) * lanes
    stage = aligned(scratch[part])  # A copy here is read in whole cache lines.
    lines, top = stage[block:], start
    while top < stop:
        n, i = divmod(top, height)
        rows = min(BLOCK_ROWS, stop - top, height - i)
        for row in range(rows):
            line = lines[row * pitch :]
            for k in range(uint64(rank)):
                line[k] = a[n, i + row, k]
            for k in range(uint64(lanes)):
                line[uint64(rank) + k] = line[k]
        # A short first block brings the others to the start of a cache line.
        head = len(out) - top * size - len(aligned(out[top * size :]))
        for edge in range(head - block if head else 0, size, block):
            first = max(edge, 0)
            count = min(edge + block, size) - first
            for k in range(uint64(count)):
                stage[k] = b[uint64(n * size + first) + k]
            target = out[top * size + first :]
            _scale_block(stage[:count], lines, (rows, pitch), first % rank, rank, size, target)
        top += rows


@subroutine
def _scale_block(
    block: Array, lines: Array, shape: tuple[int, int], phase: int, rank: int, size: int, out: Array
) -> None:
    """The `block` times each of the `lines` from that `phase` on, into rows of that `size`."""
    (rows, pitch), count, lanes = shape, len(block), VECTOR_BYTES // out.itemsize
    whole, turn, ahead = count - count % lanes, lanes % rank, BYTES_AHEAD // out.itemsize
    for top in range(0, rows, ROWS_A_TURN):
        r = phase
        for k in range(0, whole, lanes):
            vector = vector_at(block, k)
            soon = ahead + (ROWS_A_TURN * size - count) * (k + ahead >= count)
            for below in range(ROWS_A_TURN):
                row = min(top + below, rows - 1)  # Spare turns repeat the last row.
                prefetch(out, row * size + k + soon)
                put_vector(out, row * size + k, vector_at(lines, row * pitch + r) * vector)
            r += turn - rank if r + turn >= rank else turn
        for row in range(top, min(top + ROWS_A_TURN, rows)):
            line, target, rest = lines[row * pitch + r :], out[row * size + whole :], block[whole:]
            for k in range(uint64(len(rest))):
                target[k] = line[k] * rest[k]


@jit
def _khatri_rao_streamed(start: int, stop: int, a: Array, b: Array, out: Array) -> None:
    (_, rows, rank), line = b.shape, LINE_BYTES // out.itemsize
    stage, flat = np.empty(rows * rank, out.dtype), out.reshape(-1)
    for row in range(start, stop):
        n, i = divmod(row, a.shape[1])
        for j in range(rows):
            for r in range(rank):
                stage[uint64(j * rank + r)] = a[n, i, r] * b[n, j, r]
        target = flat[row * len(stage) :]
        head = min(-np.int64(target.ctypes.data) % LINE_BYTES // out.itemsize, len(stage))
        tail = head + (len(stage) - head) // line * line
        for k in range(head, tail, line):
            stream_line(target, k, stage, k)
        for first, last in ((0, head), (tail, len(stage))):
            for k in range(first, last):
                target[k] = stage[k]
    finish_streams()


@jit
def _pair_products(start: int, stop: int, factor: Array, first_pair: int, out: Array) -> None:
    first_r, first_s = 0, first_pair
    while first_s > first_r:
        first_r += 1
        first_s -= first_r
    width = out.shape[1]
    for i in range(start, stop):
        r, s, column = first_r, first_s, 0
        while column < width:
            run = min(r + 1 - s, width - column)
            # Slices make the indices below plainly non-negative, so that the loop vectorises.
            scale, source, target = factor[i, r], factor[i, s:], out[i, column:]
            for step in range(run):
                target[step] = scale * source[step]
            r, s, column = r + 1, 0, column + run


@jit
def _reduce_sides(
    start: int, stop: int, partial: Array, left: Array, right: Array, offset: int, out: Array
) -> None:
    width = partial.shape[3]
    for i in range(start, stop):
        total = out[i, offset : offset + width]
        total[:] = 0
        for j in range(left.shape[0]):
            rows = partial[j, i]
            for k in range(right.shape[0]):
                for c in range(width):
                    total[c] += left[j, c] * rows[k, c] * right[k, c]


@in_parts
@versioned
def _unpack_symmetric(part: int, start: int, stop: int, packed: Array, out: Array) -> None:
    for i in range(start, stop):
        matrix = out[i]
        for r in range(out.shape[1]):
            row = packed[i, r * (r + 1) // 2 :]
            for s in range(r + 1):
                matrix[r, s] = row[s]
                matrix[s, r] = row[s]
