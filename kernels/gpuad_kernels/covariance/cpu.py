"""Time steps are independent, so threads take ranges of them."""

from gpuad_kernels._arrays import Array
from gpuad_kernels._cpu import jit, run_split

OPERATIONS_AN_ENTRY = 20


@jit
def _scatter_range(start: int, stop: int, arrays: tuple[Array, ...]) -> None:
    variances, present, starts, links, shares, out = arrays
    for t in range(start, stop):
        covariance, seen = out[t], present[t]
        for flow in range(len(starts) - 1):
            for i in range(starts[flow], starts[flow + 1]):
                scaled = variances[t, flow] * shares[i] * seen[links[i]]
                for j in range(starts[flow], starts[flow + 1]):
                    covariance[links[i], links[j]] += scaled * shares[j] * seen[links[j]]


@jit
def _gather_range(start: int, stop: int, arrays: tuple[Array, ...]) -> None:
    precisions, present, starts, links, shares, out = arrays
    for t in range(start, stop):
        precision, seen = precisions[t], present[t]
        for flow in range(len(starts) - 1):
            total = out[t, flow]
            for i in range(starts[flow], starts[flow + 1]):
                scaled = shares[i] * seen[links[i]]
                for j in range(starts[flow], starts[flow + 1]):
                    total += scaled * precision[links[i], links[j]] * shares[j] * seen[links[j]]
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
