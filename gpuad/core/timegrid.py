"""Putting timestamped rows on a regular grid, so that a row's position gives its phase."""

import re
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpuad.core.errors import InputError, listing
from gpuad.core.polling import Rounds, are_staggered, find_misdated, find_strays

# A grid may be this many times longer than the rows that fill it, or this long in any case.
MAX_STEPS_PER_ROW = 20
ALWAYS_ALLOWED_STEPS = 10_000
MAX_CELLS = 250_000_000
HALF_A_DAY = pd.Timedelta(hours=12)
SAMPLED_COLUMNS = 32
FIRST_TIME, LAST_TIME = (pd.Timestamp(year).value for year in ("1850", "2140"))
_DATE_OR_CLOCK = re.compile(r"\d+[-/. ]\w+[-/. ]\d+|\w+ \d+, \d{4}|\d:\d\d|\d{8}T")


class Placed(NamedTuple):
    """Polls on a grid."""

    kept: np.ndarray  # for each poll, whether its time can be believed
    steps: np.ndarray  # of the kept polls
    times: pd.DatetimeIndex
    notices: list[str]


def regularise(
    values: np.ndarray, times: pd.DatetimeIndex, step: int | None = None
) -> tuple[np.ndarray, pd.DatetimeIndex, list[str]]:
    """Return rows (T, n) on a regular grid, its times, and notices of what was repaired.

    Each value goes to the nearest step, after allowing for the moment at which its series is
    polled. Values that share a step are averaged, and steps with none are missing. `step` is in
    nanoseconds.
    """
    if times.hasnans:
        row = int(np.flatnonzero(times.isna())[0])
        raise InputError(f"data: row {row} has no time. Fill it in or drop the row.")
    ticks = as_ticks(times)
    gaps = np.diff(ticks)
    if len(ticks) < 2 or (step is None and follows_calendar(times)):
        return values, times, []
    if not gaps.any():
        raise InputError(f"data: every row has the time {times[0]}. Give each step its own time.")
    is_even = gaps[0] > 0 and (gaps == gaps[0]).all()
    if has_staggered_columns(values, ticks, is_even):
        rows, series = np.nonzero(~np.isnan(values))
        placed = place_polls(times[rows], series, step)
        means = average_polls(placed, series, values[rows, series], values.shape[1])
        return means.astype(values.dtype), placed.times, placed.notices
    if is_even and step in (None, gaps[0]):
        return values, times, []
    placed = place_polls(times, np.zeros(len(times), int), step)
    require_size(len(placed.times), values.shape[1])
    means = pd.DataFrame(values[placed.kept]).groupby(placed.steps).mean()
    means = means.reindex(range(len(placed.times))).to_numpy(values.dtype)
    return means, placed.times, placed.notices


def place_polls(times: pd.DatetimeIndex, series: np.ndarray, step: int | None = None) -> Placed:
    """Find the step of each poll, given its time and the number of its series."""
    ticks = as_ticks(times)
    rounds = Rounds.find(ticks, series, step)
    numbers = rounds.numbers(ticks, rounds.delays(ticks, series)[series])
    kept = ~(find_strays(numbers) | find_misdated(numbers, series))
    notices = []
    if not kept.all():
        stray = listing(times[~kept].unique())
        notices.append(f"Rows at {stray} are dropped, since their times are far from the others'.")
    times, ticks, series, numbers = times[kept], ticks[kept], series[kept], numbers[kept]
    first, step = int(numbers.min()), rounds.step
    numbers -= first
    steps, used = int(numbers.max()) + 1, len(pd.unique(numbers))
    if steps > max(ALWAYS_ALLOWED_STEPS, MAX_STEPS_PER_ROW * used):
        raise InputError(
            f"data: {len(ticks):,} rows span {steps:,} steps of {pd.Timedelta(step)}, from "
            f"{times.min()} to {times.max()}. Remove the stray times, split the data, or give "
            "a longer --step."
        )
    repairs = {
        "moved to the nearest step": int(((ticks - rounds.origin) % step != 0).sum()),
        "out of order": 0 if series.any() else int((np.diff(ticks) < 0).sum()),
        "averaged with a duplicate": len(ticks) - len(pd.unique(series * steps + numbers)),
        "absent and left missing": steps - used,
    }
    if counts := ", ".join(f"{count:,} {what}" for what, count in repairs.items() if count):
        notices.append(f"Rows were put on a grid of {step / 1e9:g} s: {counts}.")
    grid = as_times(rounds.origin + step * np.arange(first, first + steps), times)
    return Placed(kept, numbers, grid, notices)


def average_polls(placed: Placed, series: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """(T, count): the mean of each series' values at each step."""
    steps = len(placed.times)
    require_size(steps, count)
    values = values[placed.kept].astype(float)
    known = ~np.isnan(values)
    cells = (placed.steps * count + series[placed.kept])[known]
    sums = np.bincount(cells, values[known], steps * count)
    with np.errstate(invalid="ignore"):
        return (sums / np.bincount(cells, minlength=steps * count)).reshape(steps, count)


def has_staggered_columns(values: np.ndarray, ticks: np.ndarray, is_even: bool = False) -> bool:
    """Whether the rows are those of series that are polled at different moments."""
    known = ~np.isnan(values[:, :: values.shape[1] // SAMPLED_COLUMNS + 1])
    # Evenly spaced rows are taken at their word if any series has two of them in a row.
    if known.mean() > 0.98 or (is_even and (known[1:] & known[:-1]).any()) or not known.any():
        return False
    rows, series = np.nonzero(known)
    return are_staggered(ticks[rows], series, ticks)


def as_ticks(times: pd.DatetimeIndex) -> np.ndarray:
    """In nanoseconds. Absurd times stay absurd, but their differences do not overflow."""
    factor = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}[times.unit]
    return np.clip(times.asi8, FIRST_TIME // factor, LAST_TIME // factor) * factor


def as_times(ticks: np.ndarray, like: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The inverse of `as_ticks`, with the name and the zone of `like`."""
    times = pd.DatetimeIndex(ticks.astype("datetime64[ns]"), name=like.name)
    if like.tz is not None:
        times = times.tz_localize("UTC").tz_convert(like.tz)
    coarse = times.as_unit(like.unit)
    return coarse if coarse.is_unique else times


def require_size(rows: int, columns: int, most: int = MAX_CELLS) -> None:
    if rows * columns > most:
        raise InputError(
            f"{rows:,} rows by {columns:,} columns is over the limit of {most:,} cells. "
            "Split the file by time, or give a longer --step."
        )


def untimed_notices(index: pd.Index) -> list[str]:
    """A notice if rows that get no grid seem to need one, since a lost row shifts every phase."""
    if isinstance(index, pd.DatetimeIndex | pd.RangeIndex) or len(index) == 0:
        return []
    if index.dtype.kind in "iufm":
        ticks = index.to_numpy()
        gaps = (ticks[1:] - ticks[:-1]).astype(float)
        if index.is_monotonic_increasing and np.allclose(gaps, gaps[:1], rtol=1e-3, atol=0):
            return []
        cause = "does not rise evenly"
    elif _DATE_OR_CLOCK.search(str(index[0])):
        cause = "holds times, but is no DatetimeIndex"
    else:
        return []
    return [
        f"The index {cause}, so each row was taken as the next step. Convert times with "
        "pandas.to_datetime, or give absent steps as rows of missing values."
    ]


def follows_calendar(times: pd.DatetimeIndex) -> bool:
    """Months, working days and local days are regular without being equally long."""
    if len(times) < 3 or not times.is_monotonic_increasing or times[1] - times[0] < HALF_A_DAY:
        return False
    with warnings.catch_warnings(action="ignore"):  # The type of the answer is about to change.
        return pd.infer_freq(times) is not None
