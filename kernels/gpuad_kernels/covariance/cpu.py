"""Time steps are independent, so threads take ranges of them."""

from gpuad_kernels._arrays import Array
from gpuad_kernels._cpu import jit, run_split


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


def scatter(*arrays: Array) -> None:
    """Add R diag(variances) R', over the present links, to the last argument."""
    run_split(_scatter_range, len(arrays[0]), _work(arrays), arrays)


def gather(*arrays: Array) -> None:
    """Add each flow's r' P r, over its present links, to the last argument."""
    run_split(_gather_range, len(arrays[0]), _work(arrays), arrays)


def _work(arrays: tuple[Array, ...]) -> int:
    return 20 * len(arrays[0]) * len(arrays[3])
