"""Time steps are independent, so threads take ranges of them."""

from numba import uint64

from gpuad_kernels._arrays import Array
from gpuad_kernels._cpu import jit, run_split

OPERATIONS_AN_ENTRY = 20


@jit
def _scatter_range(start: int, stop: int, arrays: tuple[Array, ...]) -> None:
    variances, present, starts, links, shares, out = arrays
    for t in range(start, stop):
        covariance, seen = out[t], present[t]
        for flow in range(len(starts) - 1):
            first, last = uint64(starts[flow]), uint64(starts[flow + 1])
            for i in range(first, last):
                row = covariance[links[i]]
                scaled = variances[t, flow] * shares[i] * seen[links[i]]
                for j in range(first, last):
                    row[uint64(links[j])] += scaled * shares[j] * seen[uint64(links[j])]


@jit
def _gather_range(start: int, stop: int, arrays: tuple[Array, ...]) -> None:
    precisions, present, starts, links, shares, out = arrays
    for t in range(start, stop):
        precision, seen = precisions[t], present[t]
        for flow in range(len(starts) - 1):
            total, first, last = out[t, flow], uint64(starts[flow]), uint64(starts[flow + 1])
            for i in range(first, last):
                row, scaled = precision[links[i]], shares[i] * seen[links[i]]
                for j in range(first, last):
                    total += scaled * row[uint64(links[j])] * shares[j] * seen[uint64(links[j])]
            out[t, flow] = total


def scatter(
    variances: Array, present: Array, starts: Array, links: Array, shares: Array, out: Array
) -> None:
    """Add R diag(variances) R', over the present links, to `out`."""
    arrays = variances, present, starts, links, shares, out
    run_split(_scatter_range, len(out), OPERATIONS_AN_ENTRY * len(out) * len(links), arrays)


def gather(
    precisions: Array, present: Array, starts: Array, links: Array, shares: Array, out: Array
) -> None:
    """Add each flow's r' P r, over its present links, to `out`."""
    arrays = precisions, present, starts, links, shares, out
    run_split(_gather_range, len(out), OPERATIONS_AN_ENTRY * len(out) * len(links), arrays)
