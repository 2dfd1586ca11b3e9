"""Local time, across clock changes."""

from datetime import tzinfo

import numpy as np
import pandas as pd

from gpuad.core.errors import InputError


def find_zone(timezone: str) -> tzinfo:
    try:
        return pd.Timestamp(0, tz=timezone).tzinfo
    except (LookupError, ValueError, TypeError, OSError) as error:
        raise InputError(f"--timezone {timezone} is unknown. Write it as Europe/Paris.") from error


def in_zone(times: pd.Index, timezone: str, notices: list[str]) -> pd.DatetimeIndex:
    """Convert zoned times, or read naive ones as wall-clock times in file order."""
    zone = find_zone(timezone)
    if not isinstance(times, pd.DatetimeIndex):
        raise InputError("the rows are numbered, not timed. Leave out --timezone.")
    if times.tz is not None:
        return times.tz_convert(zone)
    first_pass = np.ones(len(times), dtype=bool)
    skipped = times.tz_localize(zone, ambiguous=first_pass, nonexistent="NaT").isna()
    skipped &= times.notna()
    if skipped.any():
        raise InputError(
            f"{times[skipped][0]} does not exist in {timezone}: the clocks went forward. "
            "Check --timezone; the times may be in UTC."
        )
    repeated = np.flatnonzero(repeated_hours(times, timezone))
    if times[0] > times[-1]:
        repeated = repeated[::-1]
    for year in times[repeated].year.unique():
        rows = repeated[times[repeated].year == year]
        first_pass[rows] = _before_clock_change(times[rows], notices)
    return times.tz_localize(zone, ambiguous=first_pass)


def repeated_hours(times: pd.Index, timezone: str) -> np.ndarray:
    """Which times have no zone, and occur twice in this one."""
    if not isinstance(times, pd.DatetimeIndex) or times.tz is not None:
        return np.zeros(len(times), bool)
    placed = times.tz_localize(find_zone(timezone), ambiguous="NaT", nonexistent="shift_forward")
    return np.asarray(placed.isna() & times.notna())


def _before_clock_change(hour: pd.DatetimeIndex, notices: list[str]) -> np.ndarray:
    steps_back = np.flatnonzero(np.diff(hour.asi8) < 0)
    if len(steps_back) == 1:
        return np.arange(len(hour)) <= steps_back[0]
    if len(steps_back):
        raise InputError(
            f"the hour around {hour[0]} occurs twice and its rows are out of order, so "
            "--timezone cannot place them. Export the times in UTC or with offsets."
        )
    if hour.is_unique:
        notices.append(f"The hour around {hour[0]} occurs twice; its rows were read as the first.")
    return ~hour.duplicated()
