"""Splitting the seasonal residual into what lasts one step, a few steps, and hours."""

from dataclasses import dataclass

from gpuad.backend.arrays import Array, namespace
from gpuad.core.sliding import flank_sum, window_median
from gpuad.core.statistics import spread
from gpuad.methods.auto import smoothing
from gpuad.scoring.reader import Backdrop, Residual

# Around a burst, each link's prediction errs in its own way, which no route explains. So the
# nearby disagreement beyond these deviations is added to the link's variance.
DOUBT_DEVIATIONS = 1.5
SPIKE_DOUBT = 0.5
LASTING_DOUBT = 1.0


@dataclass(frozen=True)
class Duration:
    """Anomalies that outlast `reach` steps and are shorter than `background`, if that is set."""

    reach: int
    background: int | None
    rate: float  # a first guess at the share of cells
    knee: float  # see `temper`


SPIKE_RATE = 5e-3
LASTING = (Duration(1, 24, 8e-4, 4.0), Duration(6, None, 2e-4, 2.0))


def spike_residual(
    values: Array, observed: Array, prediction: Array, backdrop: Backdrop
) -> Residual:
    """What the neighbouring steps do not predict. Inputs are in units of the busyness."""
    xp = namespace(values)
    residual = values - prediction
    scale = spread(residual, observed)
    # Beside a jump, a mean of both sides is wrong about a cell that agrees with its own side.
    from_median = values - window_median(values, observed, 2)[0]
    at_jump = (xp.abs(residual) > 4 * scale) & (3 * xp.abs(from_median) < xp.abs(residual))
    residual = xp.where(at_jump, from_median, residual)
    doubt: Array = 0.0
    if not backdrop.routing.direct:
        doubt = SPIKE_DOUBT * _excess(_disagreement(values, observed, values - residual, 2), scale)
    return _in_load_units(residual, observed, 0, doubt, backdrop)


def lasting_residual(
    values: Array, observed: Array, duration: Duration, backdrop: Backdrop
) -> Residual:
    """A running median, which drops shorter anomalies and keeps edges, less its background."""
    xp = namespace(values)
    level, found = window_median(values, observed, duration.reach)
    residual = level
    if duration.background:
        guides = smoothing.background(values, observed, backdrop.folding, duration.background)
        residual = level - smoothing.regress(level, found, guides)[0]
    doubt: Array = 0.0
    if not backdrop.routing.direct:
        scatter = (values - level) ** 2 * observed
        scatter = scatter + flank_sum(scatter, duration.reach) / (2 * duration.reach)
        doubt = LASTING_DOUBT * _excess(xp.minimum(scatter, residual**2), spread(residual, found))
    return _in_load_units(residual, found, duration.reach, doubt, backdrop)


def _disagreement(values: Array, observed: Array, centre: Array, reach: int) -> Array:
    """The mean square distance from each cell's `centre` to its neighbours' values."""
    total = namespace(values).zeros_like(values)
    for lag in range(1, reach + 1):
        total[lag:] += (values[:-lag] - centre[lag:]) ** 2 * observed[:-lag]
        total[:-lag] += (values[lag:] - centre[:-lag]) ** 2 * observed[lag:]
    return total / (2 * reach)


def _excess(squares: Array, scale: Array) -> Array:
    return namespace(squares).maximum(squares - (DOUBT_DEVIATIONS * scale) ** 2, 0)


def _in_load_units(
    residual: Array, observed: Array, reach: int, doubt: Array, backdrop: Backdrop
) -> Residual:
    busyness = backdrop.busyness
    return Residual(residual * busyness * observed, observed, reach, doubt * busyness**2)
