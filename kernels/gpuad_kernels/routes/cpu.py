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
    one_like,
    over_or_zero,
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


def spread_loads(
    loads: Array, weights: Array, paths: Sparse, crossings: Sparse, rounds: int, flows: Array
) -> None:
    vectors, cells = 2 * loads.shape[1] + 3 * flows.shape[1], map(read_only, (loads, weights))
    entries = 2 * rounds * len(paths[1])
    _run(_spread_groups, vectors, entries, flows, *cells, paths, crossings, rounds)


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


@jit
def _spread_groups(
    start: int,
    stop: int,
    loads: Array,
    weights: Array,
    paths: Sparse,
    crossings: Sparse,
    rounds: int,
    out: Array,
    scratch: Array,
) -> None:
    """`scratch` has the vectors of y and of y / R x; then those of x, R' (y / R x) and R' w."""
    lanes, links, count, work = scratch.shape[1], loads.shape[1], out.shape[1], as_vectors(scratch)
    ratios, flows, pulls, seen = links, 2 * links, 2 * links + count, 2 * links + 2 * count
    for first in range(start * lanes, stop * lanes, lanes):
        load_lanes(loads, first, scratch, 0)
        load_lanes(weights, first, scratch, ratios)
        _combine(paths, work, ratios, seen)
        for flow in range(count):
            work[flows + flow] = one_like(work)
        for _ in range(rounds):
            _combine(crossings, work, flows, ratios)
            for link in range(links):
                work[ratios + link] = over_or_zero(work[link], work[ratios + link])
            _combine(paths, work, ratios, pulls)
            for flow in range(count):
                gain = over_or_zero(work[pulls + flow], work[seen + flow])
                work[flows + flow] = work[flows + flow] * gain
        store_lanes(out, first, scratch, flows)
