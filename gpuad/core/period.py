"""The length of the data's cycles: as given, from the timestamps, or from the values."""

from collections.abc import Iterable
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from scipy import fft

from gpuad.backend.arrays import Array
from gpuad.backend.devices import to_host
from gpuad.core.errors import require_count

DAY = pd.Timedelta(days=1)
MIN_WEEKS_FOR_WEEKLY_CYCLE = 3
MAX_SERIES_FOR_ESTIMATE = 256
MIN_CORRELATION_GAIN = 0.1


def choose_period(
    given: Any, times: pd.Index, values: Array, observed: Array, notices: list[str]
) -> tuple[int, ...]:
    """The cycles that `times` cover twice or more. `values` may be a sample of the steps."""
    if given is not None:
        cycles = as_period(given)
    else:
        from_calendar = calendar_period(times) if isinstance(times, pd.DatetimeIndex) else ()
        cycles = from_calendar or estimate_period(values, observed)
    kept = cycles
    while kept and len(times) < 2 * prod(kept):
        kept = kept[:-1]
    if kept != cycles:
        notices.append(
            f"{len(times)} steps are fewer than two periods of {prod(cycles[: len(kept) + 1])} "
            "steps, so that cycle was not used."
        )
    return kept


def as_period(period: Any) -> tuple[int, ...]:
    """Check a user's `period`. A cycle of one step is no cycle."""
    is_nested = isinstance(period, Iterable) and not isinstance(period, str)
    cycles = tuple(period) if is_nested else (period,)
    for cycle in cycles:
        require_count("period (in steps)", cycle)
    return tuple(int(cycle) for cycle in cycles if cycle > 1)


def calendar_period(times: pd.DatetimeIndex) -> tuple[int, ...]:
    """The day and the week in steps, as far as regular `times` cover them twice or more."""
    if len(times) < 2:
        return ()
    step = pd.Series(times).diff().median()
    if step > DAY or DAY % step or times[-1] - times[0] > step * len(times):
        return ()
    day = DAY // step
    if len(times) >= MIN_WEEKS_FOR_WEEKLY_CYCLE * 7 * day:
        return as_period((day, 7))
    return as_period(day)


def estimate_period(values: Array, observed: Array) -> tuple[int, ...]:
    """The shortest lag at which the series clearly repeat, or () if there is none.

    Values are replaced by their ranks, so that neither units nor outliers matter, and the
    autocorrelation is averaged over the series.
    """
    steps, series = values.shape
    if steps < 8:
        return ()
    if series > MAX_SERIES_FOR_ESTIMATE:
        # Chosen by size, so that the order of the series does not matter.
        largest = abs(values).sum(axis=0).argsort()[-MAX_SERIES_FOR_ESTIMATE:]
        values, observed = values[:, largest], observed[:, largest]
    ranks = pd.DataFrame(np.where(to_host(observed), to_host(values), np.nan)).rank(pct=True)
    centred = (ranks - ranks.mean()).fillna(0).to_numpy()
    power = (np.abs(fft.rfft(centred, fft.next_fast_len(2 * steps, True), axis=0)) ** 2).sum(axis=1)
    covariance = fft.irfft(power, fft.next_fast_len(2 * steps, True))[: steps // 2 + 2]
    if covariance[0] <= 0:
        return ()
    correlation = covariance / covariance[0] * steps / (steps - np.arange(len(covariance)))
    return _first_strong_peak(correlation, steps)


def _first_strong_peak(correlation: np.ndarray, steps: int) -> tuple[int, ...]:
    # A slow drift also correlates at every lag, but never rises again after a trough.
    gain = correlation - np.minimum.accumulate(correlation)
    is_peak = (correlation[1:-1] > correlation[:-2]) & (correlation[1:-1] >= correlation[2:])
    lags = 1 + np.flatnonzero(is_peak)
    chance = 4 / np.sqrt(steps)
    lags = lags[(gain[lags] > max(MIN_CORRELATION_GAIN, chance)) & (correlation[lags] > chance / 2)]
    if len(lags) == 0:
        return ()
    first = int(lags[gain[lags] >= 0.7 * gain[lags].max()][0])
    # One peak is too flat to place exactly; the right lag also hits the later ones.
    candidates = np.arange(max(2, int(0.9 * first)), min(int(1.25 * first) + 1, len(correlation)))
    repeats = np.arange(1, max(1, (len(correlation) - 1) // candidates[-1]) + 1)
    return (int(candidates[correlation[np.outer(candidates, repeats)].sum(axis=1).argmax()]),)
