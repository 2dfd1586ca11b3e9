"""Each series' median."""

from gpuad_kernels._arrays import Array, as_cells, namespace
from gpuad_kernels.fused.loops import pick, real
from gpuad_kernels.series.order import MISSING, median
from gpuad_kernels.series.team import each_series, mine, put


def masked_median(values: Array, observed: Array, *, magnitudes: bool = False) -> Array:
    """Over the first axis of the `observed` reals, or their `magnitudes`; 0 if there are none."""
    xp, shape = namespace(values, observed), values.shape
    if observed.shape != shape:
        raise ValueError(f"Expected observed of shape {shape}, got {observed.shape}.")
    if values.size == 0:
        return xp.zeros(shape[1:], dtype=values.dtype)
    # Each cell is read once, so a copy in the other order would gain nothing.
    values, observed = as_cells(*(part.reshape(shape[0], -1) for part in (values, observed)))
    together = bool(values.flags.f_contiguous)
    cells = ((part.T if together else part).ravel() for part in (values, observed))
    medians = xp.empty(values.shape[1], dtype=values.dtype)
    each_series(_median, values.T, (1, shape[0]), *cells, together, magnitudes, medians)
    return medians.reshape(shape[1:])


def _median(
    i: int, rows: Array, cells: Array, seen: Array, together: bool, magnitudes: bool, out: Array
) -> None:
    row = rows[0]
    if together:
        own, present = cells[i * len(row) :], seen[i * len(row) :]
        for t in mine(len(row)):
            row[t] = _kept(own[t], present[t], magnitudes)
    else:
        for t in mine(len(row)):
            row[t] = _kept(cells[t * len(out) + i], seen[t * len(out) + i], magnitudes)
    put(out, i, median(row))


def _kept(value: float, seen: bool, magnitude: bool) -> float:
    return pick(seen, pick(magnitude, abs(value), value), real(MISSING))
