"""What the common factors would have done without incidents.

They are a few series, which cannot fill a GPU. So this is work for the host.
"""

import numpy as np

from gpuad.backend.arrays import Array
from gpuad.backend.devices import to_host
from gpuad.core.statistics import MIN_SPREAD
from gpuad.events.significance import rate_rarity
from gpuad.methods.auto.habits import Calendar, fit_habit, no_habit, refit_habit
from gpuad_kernels.median import masked_median
from gpuad_kernels.series.residuals import scale_residual

# A common move of this significance is an incident, and stays out of the baseline.
INCIDENT_SIGNIFICANCE = 4.3  # fitted
# A weekend that is seen only once may carry between these shares of a weekday's traffic.
WEEKEND_SHARES = (0.2, 1.7)


def without_incidents(
    factors: np.ndarray, present: np.ndarray, calendar: Calendar, effects: Array, knee: Array
) -> np.ndarray:
    """The `factors` (T, rank), with their habit in the place of rare moves and of gaps.

    A step is `present` (T,) if any series has it. `effects` (rank, series) and the `knee`
    (series,) of their scale may be on any device.
    """
    present = np.broadcast_to(present[:, None], factors.shape)
    habit = _fit_habits(factors, present, calendar, effects, knee)
    rarity = rate_rarity(scale_residual(factors, habit, present, MIN_SPREAD)[0], present)
    rarest = np.abs(rarity).max(axis=1, keepdims=True)
    return habit + (factors - habit) * (present / (1 + (rarest / INCIDENT_SIGNIFICANCE) ** 16))


def _fit_habits(
    factors: np.ndarray, present: np.ndarray, calendar: Calendar, effects: Array, knee: Array
) -> Array:
    """One weekend is no habit of a single series, but it is of a whole network, within limits."""
    weekend = calendar.weekend
    weekdays = present if weekend is None else present & (weekend.phases < 0)[:, None]
    fit = np.empty_like(factors, order="F")
    fit[:] = masked_median(factors, weekdays)
    for daily in calendar.recurrences[:1]:
        spread, habit = scale_residual(factors, fit, weekdays, MIN_SPREAD)[1], no_habit(daily, fit)
        refit_habit(factors, weekdays, daily, spread, spread, fit=fit, habit=habit)
    if weekend is None:
        return fit
    spread = scale_residual(factors, fit, weekdays, MIN_SPREAD)[1]
    quieter = fit_habit(factors - fit, present, weekend, spread, spread)
    changes = quieter[weekend.table.max(axis=0)] @ to_host(effects)
    return fit + quieter if _suit_a_weekend(changes, to_host(knee)) else fit


def _suit_a_weekend(changes: np.ndarray, knee: np.ndarray) -> bool:
    """Unless at some time of day, half of the series' `changes` (phases, series) are too large."""
    lowest, highest = (np.log((share + knee) / (1 + knee)) for share in WEEKEND_SHARES)
    beyond = ((changes < lowest) | (changes > highest)).sum(axis=1)
    return not (2 * beyond >= len(knee)).any()
