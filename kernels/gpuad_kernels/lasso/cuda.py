"""A warp a time step: the flows of one step depend on each other, the steps do not."""

from typing import Any

from numba import int32, int64

from gpuad_kernels._arrays import Array, namespace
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
    active: Array,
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
            active[t],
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
    active = namespace(anomalies).empty(anomalies.shape, "int32")
    cells, paths = (residual, weights, anomalies, thresholds, active), (starts, links, shares)
    launch(_sweep_steps, len(residual), *cells, *paths, sweeps, tolerance, threads=WARP)


def signatures(real: Any) -> list[tuple[Any, tuple[Any, ...]]]:
    """Each kernel with its argument types."""
    cells = *[real[:, ::1]] * 4, int32[:, ::1]
    return [(_sweep_steps, (*cells, int64[::1], int64[::1], real[::1], int64, real))]
