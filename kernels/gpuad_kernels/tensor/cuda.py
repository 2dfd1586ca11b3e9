"""Tensor kernels for CUDA, with the contracts of those in `cpu`.

Each thread makes one output element at a time. Neighbouring threads take neighbouring columns, so
that their reads and writes coalesce.
"""

import math
from typing import Any

from numba import float32, int64

from gpuad_kernels._arrays import Array
from gpuad_kernels._cuda import blocks_for, cuda, launch

# Elements in each temporary of a blocked contraction: large, so that launches are few.
BLOCK_ELEMENTS = 1 << 24


def khatri_rao(a: Array, b: Array, out: Array) -> None:
    launch(_khatri_rao, blocks_for(out.size), a, b, out)


def pair_products(factor: Array, first_pair: int, out: Array) -> None:
    launch(_pair_products, blocks_for(out.size), factor, first_pair, out)


def reduce_sides(partial: Array, left: Array, right: Array, offset: int, out: Array) -> None:
    blocks = blocks_for(partial.shape[1] * partial.shape[3])
    launch(_reduce_sides, blocks, partial, left, right, offset, out)


def unpack_symmetric(packed: Array, out: Array) -> None:
    launch(_unpack_symmetric, blocks_for(out.size), packed, out)


def signatures(real: Any) -> list[tuple[Any, tuple[Any, ...]]]:
    """Each kernel with its argument types, for compiling without a GPU."""
    matrix, stack, stacks = real[:, ::1], real[:, :, ::1], real[:, :, :, ::1]
    return [
        (_khatri_rao, (stack, stack, stacks)),
        (_pair_products, (matrix, int64, matrix)),
        (_reduce_sides, (stacks, matrix, matrix, int64, matrix)),
        (_unpack_symmetric, (matrix, stack)),
    ]


@cuda.jit
def _khatri_rao(a: Array, b: Array, out: Array) -> None:
    _, a_rows, b_rows, rank = out.shape
    for item in range(cuda.grid(1), out.size, cuda.gridsize(1)):
        out_row, r = divmod(item, rank)
        a_row, j = divmod(out_row, b_rows)
        n, i = divmod(a_row, a_rows)
        out[n, i, j, r] = a[n, i, r] * b[n, j, r]


@cuda.jit
def _pair_products(factor: Array, first_pair: int, out: Array) -> None:
    for item in range(cuda.grid(1), out.size, cuda.gridsize(1)):
        i, column = divmod(item, out.shape[1])
        pair = first_pair + column
        # The root lies between r and r + 3 / 2. Start above it, and let integers settle r.
        r = int64(math.sqrt(float32(2 * pair))) + 1
        while r * (r + 1) // 2 > pair:
            r -= 1
        out[i, column] = factor[i, r] * factor[i, pair - r * (r + 1) // 2]


@cuda.jit
def _reduce_sides(partial: Array, left: Array, right: Array, offset: int, out: Array) -> None:
    left_rows, rows, right_rows, width = partial.shape
    for item in range(cuda.grid(1), rows * width, cuda.gridsize(1)):
        i, c = divmod(item, width)
        # A float32 zero widens to the arrays' type, where a plain 0.0 would force float64.
        total = float32(0)
        for j in range(left_rows):
            inner = float32(0)
            for k in range(right_rows):
                inner += partial[j, i, k, c] * right[k, c]
            total += left[j, c] * inner
        out[i, offset + c] = total


@cuda.jit
def _unpack_symmetric(packed: Array, out: Array) -> None:
    rank = out.shape[1]
    for item in range(cuda.grid(1), out.size, cuda.gridsize(1)):
        row, s = divmod(item, rank)
        i, r = divmod(row, rank)
        larger = max(r, s)
        out[i, r, s] = packed[i, larger * (larger + 1) // 2 + min(r, s)]
