"""Habits: what a series does again at the same point of a day, a week or a month."""

from math import prod
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpuad.backend.arrays import Array, divide_or_zero, namespace
from gpuad.core.period import DAY
from gpuad.core.sliding import flank_sum
from gpuad.core.statistics import robust_deviation
from gpuad_kernels.fused.habits import count_beyond, pull_of
from gpuad_kernels.median import masked_middles, running_median

# A habit's smooth part is its mean over this share of a cycle on each side: an hour, for a day.
SMOOTH_SHARE = 1 / 24
# An occurrence has half its weight when it lies this many deviations from their median.
HALF_WEIGHT_DEVIATIONS = 5.0  # fitted
# With fewer occurrences than this, each has more pull, and must lie closer.
TRUSTED_OCCURRENCES = 7
# A lone feature is kept if it stands this many standard errors out.
LONE_ERRORS = 2.5  # fitted
# Of a habit's squared error, the share that counts against it.
ERROR_SHARE = 0.6  # fitted
# A sharp feature is a habit only if over this share of the occurrences show it, give or take
# this many deviations. Otherwise some links of a route would learn it, and others not.
MIN_SUPPORT = 0.74  # fitted
SUPPORT_SLACK = 2.0  # fitted
# What lies this many deviations from the median of the hours around it is sharp, however long.
SHARP_DEVIATIONS = 3.0
HALF_HOURS_AROUND = 4


class Recurrence(NamedTuple):
    """Steps that are alike. -1 marks a hole in `table`, and a step outside it in `phases`."""

    table: Array  # (occurrences, phases): steps
    phases: Array  # (T,)
    reach: int  # of the smooth part


class Calendar(NamedTuple):
    """The recurrences of a record, from the most frequent."""

    recurrences: list[Recurrence]
    weekend: Recurrence | None  # its days, as if each were the other


def read_calendar(times: pd.Index, period: tuple[int, ...], like: Array) -> Calendar:
    """The cycles of `period` and, with timestamps, the week and the ends of the months."""
    xp, steps = namespace(like), np.arange(len(times))
    reach = int(SMOOTH_SHARE * period[0]) if period else 0

    def recurrence(occurrences: np.ndarray, phases: np.ndarray) -> Recurrence:
        kept = phases >= 0
        rows = np.unique(occurrences[kept], return_inverse=True)[1]
        table = np.full((rows.max() + 1, phases.max() + 1), -1)
        table[rows, phases[kept]] = steps[kept]
        return Recurrence(xp.asarray(table), xp.asarray(phases), min(reach, phases.max() // 2))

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


def fit_habit(
    residual: Array, observed: Array, recurrence: Recurrence, noise: Array, step_noise: Array
) -> Array:
    """(T, n): what recurs in `residual`. Its smooth part is judged against `noise` (n,), and its
    sharp part against `step_noise`.
    """
    table, phases, reach = recurrence
    seen = observed[table] & (table >= 0)[:, :, None]
    fit = estimate_habit(
        residual[table], seen, reach, noise, namespace(noise).minimum(noise, step_noise)
    )
    return fit[phases] * (phases >= 0)[:, None]


def estimate_habit(
    values: Array, seen: Array, reach: int, noise: Array, step_noise: Array
) -> Array:
    """(phases, n): the habit in `values` (occurrences, phases, n), as in `fit_habit`."""
    xp = namespace(values)
    lower, upper, counts = masked_middles(values, seen)
    counts, shape = counts.astype(values.dtype), lower.shape
    recurs, cells = counts > 1, (values.reshape(len(values), -1), seen.reshape(len(values), -1))
    # Of the two medians the one nearer 0, so that half of the occurrences do not make a habit.
    habit = xp.minimum(xp.maximum(lower, 0), upper)
    tolerance = HALF_WEIGHT_DEVIATIONS * xp.clip(counts / TRUSTED_OCCURRENCES, 0.1, 1) * noise
    habit = (habit + pull_of(*cells, habit.ravel(), tolerance.ravel()).reshape(shape)) * recurs

    smooth = _smooth_around(habit, recurs, reach, noise) if reach else habit
    fit = _shrink(smooth, noise, counts)
    if reach:
        sharp = (habit - smooth) * recurs
        limit = smooth + sharp / 2 - xp.copysign(SUPPORT_SLACK * noise, sharp)
        shown = count_beyond(*cells, limit.ravel(), sharp.ravel()).reshape(shape)
        supported = shown > MIN_SUPPORT * counts
        fit += _shrink(sharp, step_noise, counts) * supported
    return fit


def _smooth_around(habit: Array, known: Array, reach: int, noise: Array) -> Array:
    xp = namespace(habit)
    ring = xp.where(known, habit, xp.nan)
    stride = max(reach // 2, 1)
    coarse = ring[stride // 2 :: stride]
    far = min(HALF_HOURS_AROUND, len(coarse) // 2)
    coarse = running_median(_wrapped(coarse, far), far)[far:-far]
    around = coarse[xp.minimum(xp.arange(len(ring)) // stride, len(coarse) - 1)]
    ring = xp.where(xp.abs(ring - around) > SHARP_DEVIATIONS * noise, around, ring)
    ring = running_median(_wrapped(ring, reach), 1)
    weights = (~xp.isnan(ring)).astype(habit.dtype)
    ring = xp.where(weights > 0, ring, 0)
    means = divide_or_zero(ring + flank_sum(ring, reach), weights + flank_sum(weights, reach))
    return means[reach:-reach]


def _wrapped(ring: Array, reach: int) -> Array:
    return namespace(ring).concatenate([ring[-reach:], ring, ring[:reach]])


def _shrink(habit: Array, noise: Array, counts: Array) -> Array:
    """Wiener's filter: keep the share of the habit's variance that its error does not explain."""
    xp = namespace(habit)
    error = ERROR_SHARE * noise**2 / xp.maximum(counts, 1)
    variance = xp.maximum(robust_deviation(habit, counts > 1), xp.abs(habit) / LONE_ERRORS) ** 2
    return habit * divide_or_zero(xp.maximum(variance - error, 0), variance)
