"""A thread for each cell of a product. With no atomics, the sums are the same on every run."""

from typing import Any

from numba import int64, types

from gpuad_kernels._arrays import Array, namespace
from gpuad_kernels._cuda import THREADS_PER_BLOCK, blocks_for, cuda, launch
from gpuad_kernels.routes import Sparse

MAX_THREADS_A_STEP = 512


@cuda.jit(device=True)
def _row_times(matrix: Sparse, row: int, step: Array) -> float:
    (starts, columns, entries), total = matrix, step.dtype.type(0)
    for k in range(starts[row], starts[row + 1]):
        total += entries[k] * step[columns[k]]
    return total


@cuda.jit
def _multiply(steps: Array, matrix: Sparse, product: Array) -> None:
    rows = product.shape[1]
    for cell in range(cuda.grid(1), product.size, cuda.gridsize(1)):
        t, row = cell // rows, cell % rows
        product[t, row] = _row_times(matrix, row, steps[t])


@cuda.jit
def _spread(
    loads: Array,
    weights: Array,
    paths: Sparse,
    crossings: Sparse,
    rounds: int,
    ratios: Array,
    flows: Array,
) -> None:
    """A block takes a step through all its rounds."""
    own, threads, zero = cuda.threadIdx.x, cuda.blockDim.x, flows.dtype.type(0)
    for t in range(cuda.blockIdx.x, len(loads), cuda.gridDim.x):
        for flow in range(own, flows.shape[1], threads):
            flows[t, flow] = 1
        for _ in range(rounds):
            cuda.syncthreads()
            for link in range(own, loads.shape[1], threads):
                fitted = _row_times(crossings, link, flows[t])
                ratios[t, link] = loads[t, link] / fitted if fitted > zero else zero
            cuda.syncthreads()
            for flow in range(own, flows.shape[1], threads):
                pull, seen = _row_times(paths, flow, ratios[t]), _row_times(paths, flow, weights[t])
                flows[t, flow] *= pull / seen if seen > zero else zero


def multiply(matrix: Sparse, steps: Array, product: Array) -> None:
    launch(_multiply, blocks_for(product.size), steps, matrix, product)


def spread_loads(
    loads: Array, weights: Array, paths: Sparse, crossings: Sparse, rounds: int, flows: Array
) -> None:
    ratios = namespace(loads).empty_like(loads)
    threads = min(blocks_for(flows.shape[1]) * THREADS_PER_BLOCK, MAX_THREADS_A_STEP)
    args = loads, weights, paths, crossings, rounds, ratios, flows
    launch(_spread, len(loads), *args, threads=threads)


def signatures(real: Any) -> list[tuple[Any, tuple[Any, ...]]]:
    """Each kernel with its argument types."""
    cells, matrix = real[:, ::1], types.Tuple((int64[::1], int64[::1], real[::1]))
    return [
        (_multiply, (cells, matrix, cells)),
        (_spread, (cells, cells, matrix, matrix, int64, cells, cells)),
    ]
