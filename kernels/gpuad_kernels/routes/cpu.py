"""A step to a vector lane, so that each entry of the matrix is read once for many steps."""

from typing import Any

from numba import uint64

from gpuad_kernels._arrays import Array
from gpuad_kernels._cpu import jit, read_only, run_split
from gpuad_kernels._lanes import (
    VECTOR_BYTES,
    as_vectors,
    empty_vectors,
    load_lanes,
    repeated,
    store_lanes,
    zero_like,
)
from gpuad_kernels.routes import Sparse

# Fewer steps than this leave most lanes idle, and are taken one by one.
MIN_STEPS_FOR_LANES = 3


def multiply(matrix: Sparse, steps: Array, product: Array) -> None:
    if len(steps) < MIN_STEPS_FOR_LANES:
        _multiply_singly(matrix, read_only(steps), product)
    else:
        vectors = steps.shape[1] + product.shape[1]
        _run(_multiply_groups, vectors, len(matrix[1]), product, matrix, read_only(steps))


def _run(kernel: Any, vectors: int, entries: int, product: Array, *arguments: Any) -> None:
    def run_part(start: int, stop: int) -> None:
        kernel(start, stop, *arguments, product, empty_vectors(vectors, product.dtype))

    groups = -(-len(product) // (VECTOR_BYTES // product.itemsize))
    run_split(run_part, groups, 8 * groups * (entries + vectors))


@jit
def _multiply_singly(matrix: Sparse, steps: Array, product: Array) -> None:
    starts, columns, entries = matrix
    for t in range(len(steps)):
        for row in range(len(starts) - 1):
            total = product.dtype.type(0)
            for k in range(uint64(starts[row]), uint64(starts[row + 1])):
                total += entries[k] * steps[t, uint64(columns[k])]
            product[t, row] = total


@jit
def _combine(matrix: Sparse, work: Any, source: int, target: int) -> None:
    """Multiply the vectors from `source` on, into those from `target` on."""
    starts, columns, entries = matrix
    for row in range(len(starts) - 1):
        total = zero_like(work)
        for k in range(uint64(starts[row]), uint64(starts[row + 1])):
            total = total + work[source + columns[k]] * repeated(entries[k])
        work[target + row] = total


@jit
def _multiply_groups(
    start: int, stop: int, matrix: Sparse, steps: Array, product: Array, scratch: Array
) -> None:
    lanes, result = scratch.shape[1], steps.shape[1]
    for first in range(start * lanes, stop * lanes, lanes):
        load_lanes(steps, first, scratch, 0)
        _combine(matrix, as_vectors(scratch), 0, result)
        store_lanes(product, first, scratch, result)
