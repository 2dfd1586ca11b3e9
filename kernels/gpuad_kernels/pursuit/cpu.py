"""Time steps are independent, so threads take ranges of them."""

from functools import partial

from gpuad_kernels._binding import Binder, versioned
from gpuad_kernels._cpu import jit, run_split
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
    steps, links = cells[0].shape

    def run_part(start: int, stop: int) -> None:
        scratch = tuple(part[0] for part in make_scratch(found[0], 1, links, capacity))
        _pursue_range(
            start, stop, cells, network, prior, tuple(found), numbers, most, rated, scratch
        )

    run_split(run_part, steps, 50 * found[0].size)


@partial(jit, is_outermost=True)
@versioned
def _pursue_range(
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
    for t in range(start, stop):
        compiled_step(t, cells, network, prior, found, numbers, most, rated, scratch)
