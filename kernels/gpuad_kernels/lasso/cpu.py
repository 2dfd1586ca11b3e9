"""Time steps are independent, so threads take ranges of them."""

from gpuad_kernels._arrays import Array
from gpuad_kernels._binding import Binder
from gpuad_kernels._cpu import jit, run_split
from gpuad_kernels._subroutines import subroutine
from gpuad_kernels.lasso.step import sweep_step


@jit
@Binder(subroutine).bound
def _sweep_range(start: int, stop: int, cells: tuple[Array, ...], paths: tuple[Array, ...]) -> None:
    residual, weights, anomalies, thresholds = cells
    for t in range(start, stop):
        sweep_step(residual[t], weights[t], anomalies[t], thresholds[t], *paths)


def sweep(*arrays: Array) -> None:
    """Sweep in place; the arguments are those of `sweep_lasso`."""
    steps, entries = len(arrays[0]), len(arrays[5]) * arrays[7]
    run_split(_sweep_range, steps, 10 * steps * entries, arrays[:4], arrays[4:])
