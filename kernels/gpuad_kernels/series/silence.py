"""A link that carries nothing silences its flows. A team takes a step that has such a link."""

from typing import NamedTuple

from gpuad_kernels._arrays import Array, as_floats, namespace
from gpuad_kernels.fused.loops import greater, lesser, real
from gpuad_kernels.fused.significance import raised
from gpuad_kernels.routes import Sparse
from gpuad_kernels.series.team import by_series, each_series, mine, wait


class Silence(NamedTuple):
    """Flows cannot be negative, so none can make up for another."""

    steps: Array  # (n,): those with a silent link
    depths: Array  # (n, flows): how many deviations the flow's silent links fell, or 0
    losses: Array  # (n, flows): what the flow would have carried


def restore_losses(
    residual: Array,
    observed: Array,
    depths: Array,
    steps: Array,
    usual: tuple[Array, Array],
    paths: Sparse,
    crossings: Sparse,
) -> tuple[Array, Silence]:
    """The `residual`, which may be overwritten, as if the silenced flows had gone on; and those.

    Parameters
    ----------
    residual, observed, depths : (T, links)
        A silent link has a positive depth. At these `steps`, what is not `observed` becomes 0.
    usual
        A flow would have carried the first (T,) times the second (flows,).
    paths, crossings
        R by columns, and by rows.
    """
    xp, cells = namespace(residual), by_series(residual, observed, depths)
    silence = Silence(steps, *xp.empty((2, len(steps), len(usual[1])), residual.dtype))
    args = *cells, *as_floats(*usual), *paths, *crossings, *silence
    each_series(_restore, silence.losses, (1, 1), *args)
    return cells[0].T, silence


def _restore(
    k: int,
    rows: Array,
    residual: Array,
    observed: Array,
    link_depths: Array,
    loads: Array,
    levels: Array,
    starts: Array,
    links: Array,
    shares: Array,
    firsts: Array,
    flows: Array,
    parts: Array,
    steps: Array,
    depths: Array,
    losses: Array,
) -> None:
    t = steps[k]
    for flow in mine(len(levels)):
        total = count = real(0)
        for hop in range(starts[flow], starts[flow + 1]):
            depth = link_depths[links[hop], t] * real(shares[hop] > real(0))
            total += depth
            count += real(depth > real(0))
        depths[k, flow] = total / greater(count, real(1))
        losses[k, flow] = real(count > real(0)) * loads[t] * levels[flow]
    wait()
    for link in mine(len(residual)):
        lost = real(0)
        for crossing in range(firsts[link], firsts[link + 1]):
            lost += parts[crossing] * losses[k, flows[crossing]]
        residual[link, t] = (residual[link, t] + lost) * real(observed[link, t])


def blame_silenced(
    silence: Silence,
    fall_margin: float,
    heaviness: float,
    *,
    sizes: Array,
    significance: Array,
    log_ratios: Array,
    deviations: Array,
) -> None:
    """Give the silenced cells of these arrays (T, flows) their links' evidence, and their loss.

    A size lies between half of the loss and `fall_margin` times it. The significance is that of
    the depth, with a = h = `heaviness`. The arrays are in Fortran's order.
    """
    cells = sizes.T, significance.T, log_ratios.T, deviations.T
    each_series(_blame, silence.losses, (1, 1), *silence, fall_margin, heaviness, *cells)


def _blame(
    k: int,
    rows: Array,
    steps: Array,
    depths: Array,
    losses: Array,
    fall_margin: float,
    heaviness: float,
    sizes: Array,
    significance: Array,
    log_ratios: Array,
    deviations: Array,
) -> None:
    for flow in mine(len(sizes)):
        depth, loss, cell = depths[k, flow], losses[k, flow], (flow, steps[k])
        if depth > real(0):
            sizes[cell] = lesser(greater(sizes[cell] - loss, -fall_margin * loss), -loss / real(2))
            significance[cell] = raised(-depth, heaviness, heaviness, real(0))
            log_ratios[cell], deviations[cell] = depth * depth / real(2), -depth
