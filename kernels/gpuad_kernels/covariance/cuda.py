"""A thread for each flow at each step."""

from typing import Any

from numba import int64

from gpuad_kernels._arrays import Array
from gpuad_kernels._cuda import blocks_for, cuda, launch


@cuda.jit
def _scatter(
    variances: Array, present: Array, starts: Array, links: Array, shares: Array, out: Array
) -> None:
    steps, flows = variances.shape
    for cell in range(cuda.grid(1), steps * flows, cuda.gridsize(1)):
        t, flow = cell // flows, cell % flows
        for i in range(starts[flow], starts[flow + 1]):
            scaled = variances[t, flow] * shares[i] * present[t, links[i]]
            for j in range(starts[flow], starts[flow + 1]):
                term = scaled * shares[j] * present[t, links[j]]
                cuda.atomic.add(out, (t, links[i], links[j]), term)


@cuda.jit
def _gather(
    precisions: Array, present: Array, starts: Array, links: Array, shares: Array, out: Array
) -> None:
    steps, flows = out.shape
    for cell in range(cuda.grid(1), steps * flows, cuda.gridsize(1)):
        t, flow = cell // flows, cell % flows
        total = out[t, flow]
        for i in range(starts[flow], starts[flow + 1]):
            for j in range(starts[flow], starts[flow + 1]):
                both = shares[i] * present[t, links[i]] * shares[j] * present[t, links[j]]
                total += both * precisions[t, links[i], links[j]]
        out[t, flow] = total


def scatter(*arrays: Array) -> None:
    """Add R diag(variances) R', over the present links, to the last argument."""
    launch(_scatter, blocks_for(arrays[0].size), *arrays)


def gather(*arrays: Array) -> None:
    """Add each flow's r' P r, over its present links, to the last argument."""
    launch(_gather, blocks_for(arrays[-1].size), *arrays)


def signatures(real: Any) -> list[tuple[Any, tuple[Any, ...]]]:
    """Each kernel with its argument types."""
    cells, matrices = real[:, ::1], real[:, :, ::1]
    shared = (cells, int64[::1], int64[::1], real[::1])
    return [(_scatter, (cells, *shared, matrices)), (_gather, (matrices, *shared, cells))]
