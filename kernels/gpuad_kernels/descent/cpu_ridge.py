"""One small ridge system on the CPU, with its right-hand sides in the vector lanes."""

from collections.abc import Sequence

import numpy as np
from numba import uint64

from gpuad_kernels._arrays import Array
from gpuad_kernels._cpu import jit
from gpuad_kernels._lanes import VECTOR_BYTES, aligned, as_vectors, repeated, zero_like
from gpuad_kernels._subroutines import subroutine
from gpuad_kernels.descent.ridge import TRACE_SHARES, gram_of, ridge_gram
from gpuad_kernels.spd import solve_spd

# Above this rank LAPACK's blocked factorisation outweighs the cost of calling it.
MAX_RANK = 100
# BLAS takes longer to start on the Gram matrix of so few rows than to form it.
MAX_GRAM_ROWS = 96


def solve_ridge(columns: Array, others: Sequence[Array], ridge: float) -> Array:
    """The solutions for `columns` (R, rows)."""
    rank, size = len(columns), columns.itemsize
    if rank > MAX_RANK:
        return solve_spd(ridge_gram(others, ridge), columns[None], check=False)[0]
    solution, pair = np.empty_like(columns), 2 * VECTOR_BYTES // size
    width = -(-rank // pair) * pair
    short = [factor for factor in others if len(factor) <= MAX_GRAM_ROWS]
    long = [factor for factor in others if len(factor) > MAX_GRAM_ROWS]
    rows = max(map(len, short), default=0)
    scratch = np.zeros(max(rank * (width + pair), (rows + 4) * width) + pair, columns.dtype)
    gram = gram_of(long) if long else np.empty((rank, rank), columns.dtype)
    for done, factor in enumerate(short, len(long)):
        _multiply_by_gram(gram, done == 0, np.ascontiguousarray(factor.T), scratch, width)
    if not _solve(gram, ridge, TRACE_SHARES[size], columns, solution, scratch):
        solution.fill(np.nan)
    return solution


@jit
def _multiply_by_gram(
    gram: Array, is_first: bool, factor: Array, scratch: Array, width: int
) -> None:
    """Its upper triangle, by that of `factor` (R, rows) times its transpose. `is_first` sets it."""
    (rank, rows), lanes = factor.shape, VECTOR_BYTES // factor.itemsize
    numbers = aligned(scratch)
    for r in range(rank):
        for row in range(uint64(rows)):
            numbers[row * uint64(width) + uint64(r)] = factor[r, row]
    turned, vectors, spare = as_vectors(numbers), width // lanes, rows * width // lanes
    # Four rows by two vectors of sums keep the multipliers busy.
    for first in range(0, rank, 4):
        for at in range(first // (2 * lanes) * 2, vectors, 2):
            a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = zero_like(turned)
            for row in range(rows):
                left, right = turned[row * vectors + at], turned[row * vectors + at + 1]
                place = row * width + first
                a, b = repeated(numbers[uint64(place)]), repeated(numbers[uint64(place + 1)])
                c, d = repeated(numbers[uint64(place + 2)]), repeated(numbers[uint64(place + 3)])
                a0, a1, b0, b1 = a0 + a * left, a1 + a * right, b0 + b * left, b1 + b * right
                c0, c1, d0, d1 = c0 + c * left, c1 + c * right, d0 + d * left, d1 + d * right
            for n, (left, right) in enumerate(((a0, a1), (b0, b1), (c0, c1), (d0, d1))):
                turned[spare + n * vectors + at], turned[spare + n * vectors + at + 1] = left, right
        for r in range(first, min(first + 4, rank)):
            sums = numbers[(rows + r - first) * width :]
            for s in range(uint64(r), uint64(rank)):
                gram[r, s] = sums[s] if is_first else gram[r, s] * sums[s]


@subroutine
def _factor(gram: Array, ridge: float, numbers: Array, width: int, pair: int) -> bool:
    """U' U = gram + ridge I, a row at a time, in aligned rows of this `width`.

    `gram` is left with U' below its diagonal, U above it, and the pivots' inverses on it.
    """
    rank, real, upper = len(gram), gram.dtype.type, as_vectors(numbers)
    vectors = 2 * width // pair
    for j in range(rank):
        row = numbers[j * width : (j + 1) * width]
        for i in range(uint64(j), uint64(rank)):
            row[i] = gram[j, i]
        row[j] += ridge
        for at in range(j // pair * 2, vectors, 2):
            left, right = upper[j * vectors + at], upper[j * vectors + at + 1]
            for term in range(j):
                weight = repeated(gram[j, uint64(term)])
                left = left - weight * upper[term * vectors + at]
                right = right - weight * upper[term * vectors + at + 1]
            upper[j * vectors + at], upper[j * vectors + at + 1] = left, right
        if not 0 < row[j] < np.inf:
            return False
        inverse = real(1) / np.sqrt(row[j])
        for i in range(uint64(j + 1), uint64(rank)):
            gram[j, i] = gram[i, j] = row[i] = row[i] * inverse
        for i in range(uint64(j // pair * pair), uint64(j + 1)):
            row[i] = 0
        gram[j, j] = inverse
    return True


@jit
def _solve(
    lower: Array, ridge: float, trace_share: float, columns: Array, out: Array, scratch: Array
) -> bool:
    """Add the ridge to `lower`, factor it in place, and substitute. False if a pivot fails."""
    rank, rows = columns.shape
    for j in range(rank):
        ridge += trace_share * lower[j, j]
    # Two vectors at a time hide the latency of a multiply-add.
    width = 2 * VECTOR_BYTES // out.itemsize
    numbers = aligned(scratch)
    if not _factor(lower, ridge, numbers[rank * width :], -(-rank // width) * width, width):
        return False
    work = as_vectors(numbers)
    for first in range(0, rows, width):
        count = uint64(min(width, rows - first))
        for i in range(rank):
            for lane in range(count):
                numbers[uint64(i * width) + lane] = columns[i, uint64(first) + lane]
        for step in range(2 * rank):
            i = step if step < rank else 2 * rank - 1 - step
            start, stop = (0, i) if step < rank else (i + 1, rank)
            left, right = work[2 * i], work[2 * i + 1]
            for term in range(start, stop):
                weight = repeated(lower[i, uint64(term)])
                left, right = left - weight * work[2 * term], right - weight * work[2 * term + 1]
            weight = repeated(lower[i, i])
            work[2 * i], work[2 * i + 1] = left * weight, right * weight
        for i in range(rank):
            for lane in range(count):
                out[i, uint64(first) + lane] = numbers[uint64(i * width) + lane]
    return True
