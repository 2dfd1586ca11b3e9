"""Time steps are independent, so threads take ranges of them."""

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
    residual, weights, anomalies, thresholds = cells
    for t in range(start, stop):
        sweep_step(residual[t], weights[t], anomalies[t], thresholds[t], *paths)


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
    cells, rest = (
        (residual, weights, anomalies, thresholds),
        (starts, links, shares, sweeps, tolerance),
    )
    parts = parts_for(len(residual), 10 * len(residual) * len(links) * sweeps)
    _sweep_range(parts, len(residual), cells, rest)
