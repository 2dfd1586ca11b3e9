"""Threads share the steps of a search, and the series of a recursion. A few steps take one call."""

from functools import partial
from typing import Any

import numpy as np

from gpuad_kernels._binding import Binder
from gpuad_kernels._cpu import MIN_OPERATIONS_PER_THREAD, jit, run_split, thread_count
from gpuad_kernels._subroutines import subroutine
from gpuad_kernels.fused.cpu import arithmetic
from gpuad_kernels.pursuit.cpu import compiled_step
from gpuad_kernels.pursuit.step import Arrays, make_scratch, pursue_step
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

SEEK_CHANGES, FOLLOW, SEEK_FLOWS, JUDGE, ALL = range(5)
OPERATIONS_A_CELL = 100

# A call would copy the whole job, for each cell.
_own = arithmetic(np.float64) | {pursue_step: compiled_step}
_binder = Binder(partial(subroutine, forceinline=True), _own)


def read(job: Job, capacity: int) -> None:
    """Fill `job.found`; see `read_flows`."""
    fields, (steps, flows), links = flatten(job), job.found.sizes.shape, len(job.links.usual)

    def run(start: int, stop: int, stage: int) -> None:
        _run(stage, start, stop, fields, make_scratch(job.found.sizes, 1, links, capacity))

    work = OPERATIONS_A_CELL * steps * flows
    if work < 2 * MIN_OPERATIONS_PER_THREAD or thread_count() == 1:
        return run(0, max(steps, links, flows), ALL)
    for stage, count in enumerate((steps, max(links, flows), steps, flows)):
        run_split(run, count, work * (stage != FOLLOW), stage)
    return None


def _run_stage(stage: int, start: int, stop: int, fields: Any, scratches: Arrays) -> None:
    job, scratch = unflatten(fields), (scratches[0][0], scratches[1][0], scratches[2][0])
    (steps, flows), links, whole = job.found.sizes.shape, len(job.links.usual), stage == ALL
    for t in range(start, min(stop, steps) if whole or stage == SEEK_CHANGES else 0):
        seek_changes(t, job, scratch)
    for t in range(steps if whole or stage == FOLLOW else 0):
        for link in range(start, min(stop, links)):
            follow_drift(t, link, job)
        for flow in range(start, min(stop, flows)):
            follow_odds(t, flow, job)
    for t in range(start, min(stop, steps) if whole or stage == SEEK_FLOWS else 0):
        seek_flows(t, job, scratch)
    for t in range(steps if whole or stage == JUDGE else 0):
        judge_flows(t, start, min(stop, flows), job)


@jit
@_binder.bound
def _run(stage: int, start: int, stop: int, fields: Any, scratches: Arrays) -> None:
    # Helpers count no references, so none may return an array to a function that does.
    _run_stage(stage, start, stop, fields, scratches)
