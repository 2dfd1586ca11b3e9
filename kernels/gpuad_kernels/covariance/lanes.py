"""`whiten` for small networks on the CPU, a step to a vector lane.

The covariances are built, inverted and used without leaving the cache.
"""

from typing import Any

import numpy as np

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
from gpuad_kernels.spd.cpu import factor_lanes, invert_factored_lanes

MAX_LINKS = 200


def whiten(
    cells: tuple[Array, ...], paths: tuple[Array, ...], margin: float
) -> tuple[Array, Array]:
    """`cells` holds the residual, presence, link variances, common part and flow variances."""
    (steps, n), flows, dtype = cells[0].shape, cells[-1].shape[1], cells[0].dtype
    pull, precision = np.empty((steps, n), dtype), np.empty((steps, flows), dtype)
    groups = -(-steps // (VECTOR_BYTES // dtype.itemsize))
    cells = tuple(map(read_only, cells))

    def run_part(start: int, stop: int) -> None:
        scratch = empty_vectors(n * (n + 5) + flows, dtype)
        _run_groups(start, stop, cells, paths, dtype.type(margin), pull, precision, scratch)

    run_split(run_part, groups, groups * (2 * n**3 + 40 * len(paths[1])))
    return pull, precision


@jit
def _run_groups(
    start: int,
    stop: int,
    cells: tuple[Array, ...],
    paths: tuple[Array, ...],
    margin: float,
    pull: Array,
    precision: Array,
    scratch: Array,
) -> None:
    n, lanes, work = pull.shape[1], scratch.shape[1], as_vectors(scratch)
    # After the matrix come one spare column, and then the inputs in their order.
    spare = n * n
    residual, seen, own, common = spare + n, spare + 2 * n, spare + 3 * n, spare + 4 * n
    by_flow = spare + 5 * n
    for first in range(start * lanes, stop * lanes, lanes):
        for number in range(len(cells)):
            load_lanes(cells[number], first, scratch, residual + number * n)
        for i in range(n):
            for j in range(i + 1):
                work[i * n + j] = work[common + i] * work[common + j]
        _add_flows(work, n, by_flow, paths)
        for i in range(n):
            for j in range(i + 1):
                work[i * n + j] = work[i * n + j] * work[seen + i] * work[seen + j]
            work[i * n + i] = work[i * n + i] + work[i * n + i] * repeated(margin) + work[own + i]
        factor_lanes(work, n)
        invert_factored_lanes(work, n)
        for i in range(n):
            work[i * n + i] = work[i * n + i] * work[seen + i]
            total = zero_like(work)
            for j in range(n):
                total = total + work[i * n + j] * work[residual + j]
            work[spare + i] = total
        store_lanes(pull, first, scratch, spare)
        _read_flows(work, n, by_flow, paths)
        store_lanes(precision, first, scratch, by_flow)


@jit
def _add_flows(work: Any, n: int, by_flow: int, paths: tuple[Array, ...]) -> None:
    starts, links, shares = paths
    for flow in range(len(starts) - 1):
        for i in range(starts[flow], starts[flow + 1]):
            scaled = work[by_flow + flow] * repeated(shares[i])
            for j in range(starts[flow], i + 1):
                at = max(links[i], links[j]) * n + min(links[i], links[j])
                work[at] = work[at] + scaled * repeated(shares[j])


@jit
def _read_flows(work: Any, n: int, by_flow: int, paths: tuple[Array, ...]) -> None:
    starts, links, shares = paths
    for flow in range(len(starts) - 1):
        total = zero_like(work)
        for i in range(starts[flow], starts[flow + 1]):
            row = zero_like(work)
            for j in range(starts[flow], starts[flow + 1]):
                row = row + work[links[i] * n + links[j]] * repeated(shares[j])
            total = total + row * repeated(shares[i])
        work[by_flow + flow] = total
