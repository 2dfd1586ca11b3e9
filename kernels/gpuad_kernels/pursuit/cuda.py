"""A block a time step: the choices of one step depend on each other, the steps do not."""

from typing import Any

from numba import boolean, int64
from numba.types import UniTuple

from gpuad_kernels._arrays import Array
from gpuad_kernels._cuda import cuda, keep_loops_rolled, launch
from gpuad_kernels._cuda_team import binder, threads_for
from gpuad_kernels.pursuit.step import Arrays, make_scratch, pursue_step

MAX_SCRATCH_ENTRIES = 2**26


@cuda.jit
@binder.bound
def _pursue_steps(
    residual: Array,
    present: Array,
    pulls: Array,
    starts: Array,
    links: Array,
    shares: Array,
    inverse: Array,
    precisions: Array,
    log_odds: Array,
    variances: Array,
    levels: Array,
    relative_load: Array,
    log_rise_odds: Array,
    sizes: Array,
    readings: Array,
    log_ratios: Array,
    members: Array,
    tables: Array,
    rivals: Array,
    numbers: tuple[float, float, float],
    most: int,
    rated: bool,
) -> None:
    keep_loops_rolled()
    for worker in range(cuda.blockIdx.x, len(members), cuda.gridDim.x):
        for t in range(worker, len(residual), len(members)):
            pursue_step(
                t,
                (residual, present, pulls),
                (starts, links, shares, inverse, precisions),
                (log_odds, variances, levels, relative_load, log_rise_odds),
                (sizes, readings, log_ratios),
                numbers,
                most,
                rated,
                (members[worker], tables[worker], rivals[worker]),
            )


def count_workers(steps: int, links: int, flows: int, capacity: int) -> int:
    """One block a step, as far as their scratch allows."""
    return max(1, min(steps, MAX_SCRATCH_ENTRIES // (capacity * (links + capacity) + flows)))


def pursue(
    cells: Arrays,
    network: Arrays,
    prior: Arrays,
    found: Arrays,
    numbers: tuple[float, float, float],
    most: int,
    rated: bool,
    capacity: int,
) -> None:
    """Fill `found`; see `pursue_flows`."""
    residual, _, pulls = cells
    (steps, links), flows = residual.shape, pulls.shape[1]
    workers = count_workers(steps, links, flows, capacity)
    scratch = make_scratch(pulls, workers, links, capacity)
    arrays = *cells, *network, *prior, *found, *scratch
    launch(
        _pursue_steps,
        workers,
        *arrays,
        numbers,
        most,
        rated,
        threads=threads_for(max(links, flows)),
    )


def signatures(real: Any) -> list[tuple[Any, tuple[Any, ...]]]:
    """Each kernel with its argument types."""
    row, table, indices = real[::1], real[:, ::1], int64[::1]
    cells, network = (table, boolean[:, ::1], table), (indices, indices, row, table, row)
    prior, scratch = (table, *[row] * 4), (int64[:, ::1], real[:, :, ::1], table)
    types = *cells, *network, *prior, *[table] * 3, *scratch, UniTuple(real, 3), int64, boolean
    return [(_pursue_steps, types)]
