"""Habits: what a series does again at the same point of a day, a week or a month."""

from math import prod
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpuad.backend.arrays import Array, namespace
from gpuad.backend.devices import to_device
from gpuad.core.period import DAY
from gpuad_kernels.series import habits
from gpuad_kernels.series.habits import Rules

# A habit's smooth part is its mean over this share of a cycle on each side: an hour, for a day.
SMOOTH_SHARE = 1 / 24
# An occurrence has half its weight when it lies this many deviations from their median.
HALF_WEIGHT_DEVIATIONS = 5.0  # fitted
# A lone feature is kept if it stands this many standard errors out.
LONE_ERRORS = 2.5  # fitted
# Of a habit's squared error, the share that counts against it.
ERROR_SHARE = 0.6  # fitted
# A sharp feature is a habit only if over this share of the occurrences show it, give or take
# this many deviations. Otherwise some links of a route would learn it, and others not.
MIN_SUPPORT = 0.74  # fitted
SUPPORT_SLACK = 2.0  # fitted


class Recurrence(NamedTuple):
    """Steps that are alike. -1 marks a hole in `table`, and a step outside it in `phases`."""

    table: Array  # (occurrences, phases): steps
    phases: Array  # (T,)
    reach: int  # of the smooth part

    def on(self, device: str) -> "Recurrence":
        return Recurrence(to_device(self.table, device), to_device(self.phases, device), self.reach)


class Calendar(NamedTuple):
    """The recurrences of a record, from the most frequent, on the host."""

    recurrences: list[Recurrence]
    weekend: Recurrence | None  # its days, as if each were the other


def read_calendar(times: pd.Index, period: tuple[int, ...]) -> Calendar:
    """The cycles of `period` and, with timestamps, the week and the ends of the months."""
    steps = np.arange(len(times))
    reach = int(SMOOTH_SHARE * period[0]) if period else 0

    def recurrence(occurrences: np.ndarray, phases: np.ndarray) -> Recurrence:
        kept = phases >= 0
        rows = np.unique(occurrences[kept], return_inverse=True)[1]
        table = np.full((rows.max() + 1, phases.max() + 1), -1)
        table[rows, phases[kept]] = steps[kept]
        return Recurrence(table, phases, min(reach, phases.max() // 2))

    found = [recurrence(*np.divmod(steps, length)) for length in np.cumprod(period, dtype=int)]
    step = pd.Series(times).diff().median() if isinstance(times, pd.DatetimeIndex) else None
    if not period or pd.isna(step) or not pd.Timedelta(0) < step <= DAY or DAY % step:
        return Calendar(found, None)

    known, day = np.asarray(times.notna()), DAY // step
    ticks = (times.tz_localize(None).fillna(pd.Timestamp(0)) - pd.Timestamp(0)) // step
    days, slots = np.divmod(np.asarray(ticks), day)
    if prod(period) == day and np.ptp(days[known]) > 7:
        found.append(recurrence(days // 7, np.where(known, days % 7 * day + slots, -1)))
    *months, weekend = (
        recurrence(days, np.where(chosen, slots, -1)) if np.sum(chosen) > day else None
        for chosen in (times.is_month_end, times.is_month_start, times.day_of_week > 4)
    )
    return Calendar(found + [each for each in months if each is not None], weekend)


def refit_habit(
    values: Array,
    observed: Array,
    recurrence: Recurrence,
    noise: Array,
    step_noise: Array,
    *,
    fit: Array,
    habit: Array,
    step_factor: float = 1.0,
) -> None:
    """Estimate `habit` (phases, n) anew from `values` less the rest of `fit`, and update both.

    Those two are in Fortran's order. The smooth part is judged against `noise` (n,), and the sharp
    part against the scatter of its occurrences. That is at least `step_factor` times the
    `step_noise`, which is cut to the `noise`.
    """
    rules = Rules(
        HALF_WEIGHT_DEVIATIONS, LONE_ERRORS, ERROR_SHARE, MIN_SUPPORT, SUPPORT_SLACK, step_factor
    )
    noises = noise, step_noise
    habits.refit_habit(values, observed, recurrence, noises, rules, fit=fit, habit=habit)


def no_habit(recurrence: Recurrence, like: Array) -> Array:
    """(phases, n): zeros for `refit_habit` to start from, for the series of `like` (T, n)."""
    shape = recurrence.table.shape[1], like.shape[1]
    return namespace(like).zeros(shape, like.dtype, order="F")


def fit_habit(
    residual: Array,
    observed: Array,
    recurrence: Recurrence,
    noise: Array,
    step_noise: Array,
    step_factor: float = 1.0,
) -> Array:
    """(T, n): what recurs in `residual`."""
    fit, habit = namespace(residual).zeros_like(residual, order="F"), no_habit(recurrence, residual)
    cells = residual, observed, recurrence, noise, step_noise
    refit_habit(*cells, fit=fit, habit=habit, step_factor=step_factor)
    return fit


def estimate_habit(
    values: Array, seen: Array, reach: int, noise: Array, step_noise: Array, step_factor: float
) -> Array:
    """(phases, n): the habit in `values` (occurrences, phases, n)."""
    occurrences, phases, series = values.shape
    steps = namespace(values).arange(occurrences * phases)
    recurrence = Recurrence(steps.reshape(occurrences, phases), steps % phases, reach)
    cells = values.reshape(-1, series), seen.reshape(-1, series)
    noise, step_noise = (part.astype(values.dtype) for part in (noise, step_noise))
    return fit_habit(*cells, recurrence, noise, step_noise, step_factor)[:phases].copy()
