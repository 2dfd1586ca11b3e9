"""Time steps are independent, so threads take ranges of them."""

import numpy as np

from gpuad_kernels._arrays import Array
from gpuad_kernels._binding import Binder
from gpuad_kernels._crew import in_parts, parts_for
from gpuad_kernels._subroutines import subroutine
from gpuad_kernels.lasso.step import sweep_step


@in_parts
@Binder(subroutine).bound
def _sweep_range(
    part: int, start: int, stop: int, cells: tuple[Array, ...], paths: tuple[Array, ...]
) -> None:
    residual, weights, anomalies, thresholds, active = cells
    for t in range(start, stop):
        sweep_step(residual[t], weights[t], anomalies[t], thresholds[t], active[part], *paths)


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
    parts = parts_for(len(residual), 10 * len(residual) * len(links) * sweeps)
    active = np.empty((parts, anomalies.shape[1]), np.int32)
    cells = residual, weights, anomalies, thresholds, active
    _sweep_range(parts, len(residual), cells, (starts, links, shares, sweeps, tolerance))
