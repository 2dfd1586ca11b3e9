"""A warp a time step: the flows of one step depend on each other, the steps do not."""

from typing import Any

from numba import int64

from gpuad_kernels._arrays import Array
from gpuad_kernels._cuda import cuda, launch
from gpuad_kernels._cuda_team import WARP, binder
from gpuad_kernels.lasso.step import sweep_step


@cuda.jit
@binder.bound
def _sweep_steps(
    residual: Array,
    weights: Array,
    sizes: Array,
    thresholds: Array,
    starts: Array,
    links: Array,
    shares: Array,
    sweeps: int,
    tolerance: float,
) -> None:
    for t in range(cuda.blockIdx.x, len(residual), cuda.gridDim.x):
        sweep_step(
            residual[t],
            weights[t],
            sizes[t],
            thresholds[t],
            starts,
            links,
            shares,
            sweeps,
            tolerance,
        )


def sweep(
    residual: Array,
    weights: Array,
    anomalies: Array,
    thresholds: Array,
    starts: Array,
    links: Array,
    shares: Array,
    sweeps: int,
    tolerance: float,
) -> None:
    """Sweep in place; see `sweep_lasso`."""
    cells, paths = (residual, weights, anomalies, thresholds), (starts, links, shares)
    launch(_sweep_steps, len(residual), *cells, *paths, sweeps, tolerance, threads=WARP)


def signatures(real: Any) -> list[tuple[Any, tuple[Any, ...]]]:
    """Each kernel with its argument types."""
    return [(_sweep_steps, (*[real[:, ::1]] * 4, int64[::1], int64[::1], real[::1], int64, real))]
