"""A thread for each link, or flow, at each step. With no atomics, every run adds in one order."""

from typing import Any

from numba import int64
from numba.types import Tuple

from gpuad_kernels._arrays import Array, namespace
from gpuad_kernels._cuda import blocks_for, cuda, launch


@cuda.jit
def _scatter(variances: Array, present: Array, paths: Any, crossings: Any, out: Array) -> None:
    (starts, links, shares), (firsts, entries, owners) = paths, crossings
    steps, rows = present.shape
    for cell in range(cuda.grid(1), steps * rows, cuda.gridsize(1)):
        t, link = cell // rows, cell % rows
        for k in range(firsts[link], firsts[link + 1]):
            flow = owners[k] - 1
            scaled = variances[t, flow] * shares[entries[k]] * present[t, link]
            for j in range(starts[flow], starts[flow + 1]):
                out[t, link, links[j]] += scaled * shares[j] * present[t, links[j]]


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


def scatter(
    variances: Array, present: Array, starts: Array, links: Array, shares: Array, out: Array
) -> None:
    """Add R diag(variances) R', over the present links, to `out`."""
    xp = namespace(links)
    # R by rows: where each link's entries start, the entries, and each one's flow, from 1.
    entries = xp.argsort(links)
    firsts = xp.searchsorted(links[entries], xp.arange(present.shape[1] + 1))
    crossings = firsts, entries, xp.searchsorted(starts, entries, side="right")
    paths = starts, links, shares
    launch(_scatter, blocks_for(present.size), variances, present, paths, crossings, out)


def gather(
    precisions: Array, present: Array, starts: Array, links: Array, shares: Array, out: Array
) -> None:
    """Add each flow's r' P r, over its present links, to `out`."""
    launch(_gather, blocks_for(out.size), precisions, present, starts, links, shares, out)


def signatures(real: Any) -> list[tuple[Any, tuple[Any, ...]]]:
    """Each kernel with its argument types."""
    cells, matrices = real[:, ::1], real[:, :, ::1]
    paths = int64[::1], int64[::1], real[::1]
    return [
        (_scatter, (cells, cells, Tuple(paths), Tuple([int64[::1]] * 3), matrices)),
        (_gather, (matrices, cells, *paths, cells)),
    ]
