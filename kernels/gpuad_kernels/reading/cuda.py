"""Four launches. A search has a block for each step, and a recursion a thread for each series."""

from typing import Any

from numba import boolean, int64
from numba.types import Tuple

from gpuad_kernels._arrays import Array
from gpuad_kernels._cuda import blocks_for, cuda, keep_loops_rolled, launch
from gpuad_kernels._cuda_team import binder, threads_for
from gpuad_kernels.pursuit.cuda import count_workers
from gpuad_kernels.pursuit.step import make_scratch
from gpuad_kernels.reading.records import Terms
from gpuad_kernels.reading.stages import (
    Job,
    flatten,
    follow_drift,
    follow_odds,
    judge_flows,
    seek_changes,
    seek_flows,
    unflatten,
)


@cuda.jit
@binder.bound
def _seek_changes(members: Array, tables: Array, rivals: Array, fields: Any) -> None:
    keep_loops_rolled()
    job = unflatten(fields)
    for worker in range(cuda.blockIdx.x, len(members), cuda.gridDim.x):
        for t in range(worker, len(job.steps.values), len(members)):
            seek_changes(t, job, (members[worker], tables[worker], rivals[worker]))


@cuda.jit
@binder.bound
def _follow(values: Array, fields: Any) -> None:
    job, links = unflatten(fields), values.shape[1]
    for series in range(cuda.grid(1), links + len(job.flows.levels), cuda.gridsize(1)):
        for t in range(len(values)):
            if series < links:
                follow_drift(t, series, job)
            else:
                follow_odds(t, series - links, job)


@cuda.jit
@binder.bound
def _seek_flows(members: Array, tables: Array, rivals: Array, fields: Any) -> None:
    keep_loops_rolled()
    job = unflatten(fields)
    for worker in range(cuda.blockIdx.x, len(members), cuda.gridDim.x):
        for t in range(worker, len(job.steps.values), len(members)):
            seek_flows(t, job, (members[worker], tables[worker], rivals[worker]))


@cuda.jit
@binder.bound
def _judge(values: Array, fields: Any) -> None:
    job = unflatten(fields)
    for flow in range(cuda.grid(1), len(job.flows.levels), cuda.gridsize(1)):
        for t in range(len(values)):
            judge_flows(t, flow, flow + 1, job)


def read(job: Job, capacity: int) -> None:
    """Fill `job.found`; see `read_flows`."""
    values, flows, fields = job.steps.values, len(job.flows.levels), flatten(job)
    steps, links = values.shape
    workers = count_workers(steps, links, flows, capacity)
    scratch = make_scratch(job.found.sizes, workers, links, capacity)
    threads = threads_for(max(links, flows))
    launch(_seek_changes, workers, *scratch, fields, threads=threads)
    launch(_follow, blocks_for(links + flows), values, fields)
    launch(_seek_flows, workers, *scratch, fields, threads=threads)
    launch(_judge, blocks_for(flows), values, fields)


def signatures(real: Any) -> list[tuple[Any, tuple[Any, ...]]]:
    """Each kernel with its argument types."""
    row, table, stack, indices = real[::1], real[:, ::1], real[:, :, ::1], int64[::1]
    noise = table, row, row, row
    records = (
        (table, table, table, row, row),
        (row,) * 5,
        (indices, indices, *[row] * 5, stack, stack),
        noise,
        noise,
        (real,) * len(Terms._fields),
        (table, row, table),
        (table,) * 4,
        (stack, stack, table, boolean[:, ::1]),
        (Tuple((real,) * 3), int64, boolean, int64),
    )
    fields = Tuple([Tuple(record) for record in records])
    seeking, following = (int64[:, ::1], stack, table, fields), (table, fields)
    return [
        (_seek_changes, seeking),
        (_follow, following),
        (_seek_flows, seeking),
        (_judge, following),
    ]
