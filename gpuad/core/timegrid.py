"""Putting timestamped rows on a regular grid, so that a row's position gives its phase."""

import re
import warnings

import numpy as np
import pandas as pd

from gpuad.core.errors import InputError

# A grid may be this many times longer than the rows that fill it, or this long in any case.
MAX_STEPS_PER_ROW = 20
ALWAYS_ALLOWED_STEPS = 10_000
HALF_A_DAY = pd.Timedelta(hours=12)
_DATE_OR_CLOCK = re.compile(r"\d+[-/. ]\w+[-/. ]\d+|\w+ \d+, \d{4}|\d:\d\d|\d{8}T")

_ROUND_SECONDS = np.array(
    [1, 2, 5, 10, 15, 20, 30]
    + [60 * minutes for minutes in (1, 2, 3, 5, 10, 15, 20, 30)]
    + [3600 * hours for hours in (1, 2, 3, 4, 6, 8, 12, 24, 168)]
)


def regularise(
    values: np.ndarray, times: pd.DatetimeIndex
) -> tuple[np.ndarray, pd.DatetimeIndex, list[str]]:
    """Return rows (T, n) on a regular grid, its times, and a notice if anything was repaired.

    Each row goes to the nearest step. Rows that share a step are averaged, and steps with no row
    are missing.
    """
    if times.hasnans:
        row = int(np.flatnonzero(times.isna())[0])
        raise InputError(f"data: row {row} has no time. Fill it in or drop the row.")
    ticks = times.as_unit("ns").asi8
    gaps = np.diff(ticks)
    if len(ticks) < 2 or (gaps[0] > 0 and (gaps == gaps[0]).all()) or _follows_calendar(times):
        return values, times, []
    if not gaps.any():
        raise InputError(f"data: every row has the time {times[0]}. Give each step its own time.")

    step = polling_step(ticks)
    origin = _origin(ticks, step)
    slots = (ticks - origin + step // 2) // step
    origin, slots = origin + int(slots.min()) * step, slots - slots.min()
    steps = int(slots.max()) + 1
    if steps > max(ALWAYS_ALLOWED_STEPS, MAX_STEPS_PER_ROW * len(ticks)):
        raise InputError(
            f"data: {len(ticks):,} rows span {steps:,} steps of {pd.Timedelta(step)}, from "
            f"{times.min()} to {times.max()}. Remove the stray times, or split the data."
        )

    grid = pd.DatetimeIndex(origin + step * np.arange(steps), name=times.name)
    if times.tz is not None:
        grid = grid.tz_localize("UTC").tz_convert(times.tz)
    placed = pd.DataFrame(values).groupby(slots).mean()
    repairs = {
        "moved to the nearest step": int(((ticks - origin) % step != 0).sum()),
        "out of order": int((gaps < 0).sum()),
        "averaged with a duplicate": len(slots) - len(placed),
        "absent and left missing": steps - len(placed),
    }
    counts = ", ".join(f"{count:,} {what}" for what, count in repairs.items() if count)
    notice = f"Rows were put on a grid of {step / 1e9:g} s: {counts}."
    return placed.reindex(range(steps)).to_numpy(values.dtype), grid.as_unit(times.unit), [notice]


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


def _follows_calendar(times: pd.DatetimeIndex) -> bool:
    """Months, working days and local days are regular without being equally long."""
    if len(times) < 3 or not times.is_monotonic_increasing or times[1] - times[0] < HALF_A_DAY:
        return False
    with warnings.catch_warnings(action="ignore"):  # The type of the answer is about to change.
        return pd.infer_freq(times) is not None


def polling_step(ticks: np.ndarray) -> int:
    gaps = np.diff(np.unique(ticks))
    typical = int(np.quantile(gaps, 0.5, method="lower"))
    # When most polls are lost, the usual gap is a multiple of the step.
    short = int(np.quantile(gaps, 0.1, method="lower"))
    if (gaps % short == 0).all():
        return short
    round_steps = _ROUND_SECONDS * 10**9
    nearest = int(round_steps[np.abs(round_steps - typical).argmin()])
    return nearest if abs(nearest - typical) <= 0.08 * typical else typical


def _origin(ticks: np.ndarray, step: int) -> int:
    """A time on the grid: the polls' usual offset, or the round time if that is as near."""
    offsets = ticks % step
    values, counts = np.unique(offsets, return_counts=True)
    if counts.max() > len(ticks) / 2:
        return int(values[counts.argmax()])
    turn = np.angle(np.exp(2j * np.pi * offsets / step).mean()) / (2 * np.pi)
    return 0 if abs(turn) < 0.1 else int(turn * step)
