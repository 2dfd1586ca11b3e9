"""Time steps are independent, so threads take turns at them: an incident makes its own slow."""

from functools import partial

from gpuad_kernels._binding import Binder, Function, versioned
from gpuad_kernels._crew import in_parts, parts_for
from gpuad_kernels._elementary import vector_log, vector_pick
from gpuad_kernels._subroutines import subroutine
from gpuad_kernels._team import mine
from gpuad_kernels.fused import loops
from gpuad_kernels.pursuit.step import Arrays, make_scratch, pursue_step

STEPS_A_TURN = 4

_arithmetic: dict[Function, Function] = {
    mine: range,
    loops.log: vector_log,
    loops.pick: vector_pick,
}
compiled_step = subroutine(
    Binder(partial(subroutine, forceinline=True), _arithmetic).bound(pursue_step)
)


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
    (residual, _, pulls) = cells
    steps, links = residual.shape
    parts = parts_for(steps, 50 * pulls.size)
    scratch = make_scratch(pulls, parts, links, capacity)
    _pursue_range(parts, parts, cells, network, prior, tuple(found), numbers, most, rated, scratch)


@in_parts
@versioned
def _pursue_range(
    part: int,
    start: int,
    stop: int,
    cells: Arrays,
    network: Arrays,
    prior: Arrays,
    found: Arrays,
    numbers: tuple[float, float, float],
    most: int,
    rated: bool,
    scratch: Arrays,
) -> None:
    members, tables, rivals = scratch
    own = members[part], tables[part], rivals[part]
    steps = len(cells[0])
    for turn in range(start, stop):
        for first in range(turn * STEPS_A_TURN, steps, len(members) * STEPS_A_TURN):
            for t in range(first, min(first + STEPS_A_TURN, steps)):
                compiled_step(t, cells, network, prior, found, numbers, most, rated, own)
