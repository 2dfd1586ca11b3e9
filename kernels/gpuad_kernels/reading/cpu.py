"""One thread takes each step through all the stages."""

from functools import partial
from typing import Any

from gpuad_kernels._binding import Binder
from gpuad_kernels._cpu import helper, jit
from gpuad_kernels.pursuit.step import Arrays, make_scratch, pursue_step
from gpuad_kernels.reading.stages import (
    Job,
    flatten,
    follow_drift,
    follow_odds,
    judge_flow,
    seek_changes,
    seek_flows,
    unflatten,
)

# A call would copy the whole job, for each cell.
_binder = Binder(partial(helper, forceinline=True), {pursue_step: helper(pursue_step)})


def read(job: Job, capacity: int) -> None:
    """Fill `job.found`; see `read_flows`."""
    scratch = make_scratch(job.found.sizes, 1, len(job.links.usual), capacity)
    _read(flatten(job), scratch)


def _read_steps(fields: Any, scratches: Arrays) -> None:
    job, scratch = unflatten(fields), (scratches[0][0], scratches[1][0], scratches[2][0])
    for t in range(len(job.steps.values)):
        seek_changes(t, job, scratch)
        for link in range(len(job.links.usual)):
            follow_drift(t, link, job)
        for flow in range(len(job.flows.levels)):
            follow_odds(t, flow, job)
        seek_flows(t, job, scratch)
        for flow in range(len(job.flows.levels)):
            judge_flow(t, flow, job)


@jit
@_binder.bound
def _read(fields: Any, scratches: Arrays) -> None:
    # Helpers count no references, so none may return an array to a function that does.
    _read_steps(fields, scratches)
