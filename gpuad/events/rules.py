"""What a user asks of the list of events."""

from dataclasses import dataclass, replace
from datetime import date
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gpuad.core.errors import InputError, require_positive

DEFAULT_FALSE_ALARM_RATE = 1e-4
DEFAULT_FALSE_ALARMS_PER_WEEK = 0.5
SIGNS = {"up": 1, "down": -1, "both": 0, None: 0}


@dataclass(frozen=True)
class Rules:
    """The arguments of `Detection.events`."""

    false_alarm_rate: float | None = None
    false_alarms_per_week: float | None = None
    min_size: float | None = None
    direction: str | None = None
    ignore: Any = None

    def __post_init__(self) -> None:
        if self.false_alarm_rate is not None:
            require_rate(self.false_alarm_rate)
        if self.false_alarms_per_week is not None:
            require_positive("false_alarms_per_week", self.false_alarms_per_week)
            if self.false_alarm_rate is not None:
                raise InputError(
                    "Give false_alarms_per_week, a budget for the whole network, or "
                    "false_alarm_rate, a share of the cells, but not both."
                )
        if self.min_size is not None:
            require_positive("min_size", self.min_size, or_zero=True)
        if not isinstance(self.direction, str | None) or self.direction not in SIGNS:
            raise InputError(f'direction must be "up", "down" or "both", not {self.direction!r}.')
        object.__setattr__(self, "ignore", _as_windows(self.ignore))

    @property
    def budget(self) -> float:
        """False alarms a week."""
        return self.false_alarms_per_week or DEFAULT_FALSE_ALARMS_PER_WEEK

    def describe(self, rate: float | None) -> str:
        """In words, for events that were merged from flags at `rate`, unless that is None."""
        terms = [f"false-alarm rate {rate:g}" if rate else f"{self.budget:g} false alarms a week"]
        terms += [f"size {self.min_size:g} or more"] if self.min_size else []
        terms += {1: ["rises only"], -1: ["falls only"], 0: []}[SIGNS[self.direction]]
        terms += [f"ignoring {start} to {end}" for start, end in self.ignore]
        return ", ".join(terms)

    def keep(self, events: pd.DataFrame) -> pd.DataFrame:
        """The events of the wanted size and direction."""
        if not self.min_size and not SIGNS[self.direction]:
            return events
        sizes = events["size"]
        wanted = (sizes.abs() >= (self.min_size or 0)) & (sizes * SIGNS[self.direction] >= 0)
        return events[wanted].reset_index(drop=True)

    def covers(self, start: Any, end: Any) -> bool:
        """Whether one window of `ignore` holds both."""
        ends = pd.Index([start, end])
        return any(replace(self, ignore=[window]).ignored(ends).all() for window in self.ignore)

    def ignored(self, times: pd.Index) -> np.ndarray:
        """(T,): True in the windows of `ignore`, whose ends, a date's whole day too, are in."""
        ignored = np.zeros(len(times), bool)
        for window in self.ignore:
            start, end = (_as_time(edge, times) for edge in window)
            if isinstance(end, pd.Timestamp) and _is_date(window[1]):
                end = end + pd.DateOffset(days=1) - pd.Timedelta(1, "us")
            try:
                if end < start:
                    raise InputError(f"ignore: the window {start} to {end} ends before it starts.")
                ignored |= (times >= start) & (times <= end)
            except TypeError:
                raise InputError(
                    f"ignore: {tuple(window)!r} cannot be compared with steps such as {times[0]!r}."
                ) from None
        return ignored


def require_rate(false_alarm_rate: float) -> None:
    """Refuse a rate that is not a probability."""
    if not (isinstance(false_alarm_rate, Real) and 0 < false_alarm_rate < 1):
        raise InputError(
            f"false_alarm_rate must lie between 0 and 1, not {false_alarm_rate!r}. It is the "
            "share of normal cells to flag, such as 1e-4."
        )


def _as_windows(ignore: Any) -> list[Any]:
    if isinstance(ignore, pd.DataFrame) and {"start", "end"} <= set(ignore.columns):
        return list(zip(ignore["start"], ignore["end"], strict=True))
    windows = [] if ignore is None else list(ignore) if np.iterable(ignore) else [ignore]
    if not all(isinstance(each, tuple | list | np.ndarray) and len(each) == 2 for each in windows):
        raise InputError(f"ignore must be a list of (start, end) pairs, not {ignore!r}.")
    return windows


def _is_date(edge: Any) -> bool:
    return type(edge) is date or (isinstance(edge, str) and len(edge.strip()) <= len("2026-03-02"))


def _as_time(edge: Any, times: pd.Index) -> Any:
    """An end of a window, in the terms of `times`. A time with no zone is in theirs."""
    if not isinstance(times, pd.DatetimeIndex):
        numbered = isinstance(edge, str) and times.dtype.kind in "iuf"
        number = pd.to_numeric(edge, errors="coerce") if numbered else edge
        if pd.isna(number):
            raise InputError(f"ignore: the data has no timestamps, so {edge!r} must be a number.")
        return number
    # Text that does not start with its year could be read with the day or the month first.
    unclear = isinstance(edge, Real) or (isinstance(edge, str) and not edge.strip()[:4].isdigit())
    time = pd.NaT if unclear else pd.to_datetime(edge, errors="coerce")
    if not isinstance(time, pd.Timestamp):
        raise InputError(f'ignore: {edge!r} is not a time such as "2026-03-02 14:00".')
    if time.tz is not None and times.tz is None:
        raise InputError(f"ignore: {edge!r} has a time zone, and the data has none. Leave it out.")
    if time.tz is None and times.tz is not None:
        return time.tz_localize(times.tz, ambiguous=True, nonexistent="shift_forward")
    return time
