"""Time steps are independent, so threads take ranges of them."""

from functools import partial

from gpuad_kernels._binding import Binder, versioned
from gpuad_kernels._crew import in_parts, parts_for
from gpuad_kernels._subroutines import subroutine
from gpuad_kernels.pursuit.step import Arrays, make_scratch, pursue_step

compiled_step = subroutine(Binder(partial(subroutine, forceinline=True)).bound(pursue_step))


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
    _pursue_range(parts, steps, cells, network, prior, tuple(found), numbers, most, rated, scratch)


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
    for t in range(start, stop):
        compiled_step(t, cells, network, prior, found, numbers, most, rated, own)
