"""Times in their many spellings, and local time across clock changes."""

import re
from contextlib import suppress
from datetime import tzinfo

import numpy as np
import pandas as pd

from gpuad.core.errors import InputError

# Epoch times from 1973 to 2286, in each unit. Smaller numbers count steps.
_EPOCH_UNITS = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_COMPACT = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
_CLOCK = re.compile(
    r"(?:t|,? (?:at )?)(\d\d?):(\d\d)(:\d\d(?:[.,]\d+)?)? ?(?:([ap])\.?m\.?)? ?"
    r"(z|utc|gmt)? ?([+-]\d\d(?::?\d\d)?)?(?: utc)?(?= \d{4}$|$)"
)
_DATE = re.compile(r"(\d+|[a-z]+)(?:st|nd|rd|th)?[-/., ]+(\d+|[a-z]+)(?:st|nd|rd|th)?[-/., ]+(\d+)")
_ZONE = r"(?:Z|[+-]\d\d(?::?\d\d)?)$"


def parse_times(values: pd.Index, date_order: str | None) -> pd.Index:
    """Times, or step numbers. Epoch times and times with an offset come back in UTC."""
    if isinstance(values, pd.DatetimeIndex):
        if values.hasnans:
            raise InputError("a row has no time. Fill it in or remove the row.")
        return values
    with suppress(ValueError):
        values = values if "" in values else pd.to_numeric(values)
    if values.dtype.kind in "iuf" and not values.hasnans:
        return _from_numbers(values)
    if values.dtype.kind == "f" or (values == "").any():
        raise InputError("a row has no time. Fill it in or remove the row.")
    is_iso = values.str.match(r"\d{4}(?:-\d\d-\d\d|\d{4}T)").all()
    times = _from_iso(values) if is_iso else None
    if times is None or times.hasnans:
        times = _from_iso(_respell(values, date_order))
    if times.hasnans:
        raise InputError(
            f"{values[times.isna()][0]!r} in the first column, or the one named as time, is not "
            "a time. Write times as 2024-03-01 14:05:00 or as epoch seconds"
            + (", or check --date-order." if date_order else ".")
        )
    return times


def parse_time(text: str) -> pd.Timestamp | int:
    """One row's time or step number, in the spellings that need no other row to settle them."""
    try:
        number = int(text) if text.isdecimal() else float(text)
    except ValueError:
        time = pd.to_datetime(text, format="ISO8601", errors="coerce")
        if pd.isna(time) or not text[:1].isdigit():  # pandas takes "now" and "today" too.
            raise InputError(f"{text!r} is not an ISO 8601 or epoch time") from None
        return time
    if len(text) == 10:
        number = float(number)  # Epoch seconds, even those that happen to spell a date and hour.
    if abs(number) < 2**63 and (times := _as_times(pd.Index([number]))) is not None:
        return times[0]
    if not abs(number) < 1e8 or number % 1:
        raise InputError(f"{text!r} is neither a time nor a step number")
    return int(number)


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
    if skipped.any():
        raise InputError(
            f"{times[skipped][0]} does not exist in {timezone}: the clocks went forward. "
            "Check --timezone; the times may be in UTC."
        )
    repeated = np.flatnonzero(times.tz_localize(zone, ambiguous="NaT").isna())
    if times[0] > times[-1]:
        repeated = repeated[::-1]
    for year in times[repeated].year.unique():
        rows = repeated[times[repeated].year == year]
        first_pass[rows] = _before_clock_change(times[rows], notices)
    return times.tz_localize(zone, ambiguous=first_pass)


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


def _from_numbers(numbers: pd.Index) -> pd.Index:
    if (times := _as_times(numbers)) is not None:
        return times
    if (numbers % 1).any() or len(set(np.diff(np.unique(numbers)))) > 1:
        raise InputError(
            "the first column must hold times or evenly spaced step numbers. Add a time column "
            "(in a spreadsheet, format it as dates), and keep missing steps as empty values."
        )
    return numbers


def _as_times(numbers: pd.Index) -> pd.DatetimeIndex | None:
    """Dates such as 20260313, or epoch times. None if the numbers are neither."""
    middle = float(np.median(numbers))
    compact = _COMPACT.get(len(f"{middle:.0f}"))
    if compact and numbers.dtype.kind in "iu" and f"{middle:.0f}".startswith(("199", "20")):
        times = pd.to_datetime(numbers.astype(str), format=compact, errors="coerce")
        if not times.hasnans:
            return times
    for unit, per_second in _EPOCH_UNITS.items():
        if 1e8 <= middle / per_second < 1e10:
            stray = np.abs(numbers.to_numpy(np.float64)) / per_second > 9e9
            if stray.any():
                raise InputError(f"{numbers[stray][0]} is not an epoch time in {unit}. Fix it.")
            return pd.to_datetime(numbers, unit=unit, utc=True)
    return None


def _from_iso(text: pd.Index) -> pd.DatetimeIndex:
    zoned = text.str.slice(10).str.contains(_ZONE)  # Past the date, whose hyphens are no offset.
    times = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True)
    if zoned.any() and not zoned.all() and not times.hasnans:
        raise InputError("some times have a zone and some do not. Give it in all or none.")
    return times if zoned.any() else times.tz_localize(None)


def _respell(values: pd.Index, date_order: str | None) -> pd.Index:
    """ISO 8601 text, or an empty string for what is not a time."""
    parts = [_split_clock(value) for value in values]
    dates = dict.fromkeys(date for date, _ in parts)
    fields = {date: match.groups() for date in dates if (match := _DATE.fullmatch(date))}
    order = date_order or _find_order(fields)
    iso = {date: _iso_date(a, b, c, order) for date, (a, b, c) in fields.items()}
    return pd.Index([iso[date] + clock if iso.get(date) else "" for date, clock in parts])


def _split_clock(value: str) -> tuple[str, str]:
    text = _WEEKDAY.sub("", " ".join(value.lower().split()))
    clock = _CLOCK.search(text)
    if not clock:
        return text, "T00:00"
    hour, minute, second, half, utc, offset = clock.groups("")
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    return (
        text[: clock.start()] + text[clock.end() :],
        f"T{hours:02}:{minute}{second.replace(',', '.')}{offset or ('Z' if utc else '')}",
    )


def _find_order(fields: dict[str, tuple[str, ...]]) -> str:
    doubtful = None
    for date, (first, second, year) in fields.items():
        if len(first) > 2 or not (first + second).isdigit():
            continue
        if len(year) == 4 and max(int(first), int(second)) > 12:
            return "dmy" if int(first) > 12 else "mdy"
        # With a short year, the first number could be the year as well.
        if int(first) != int(second) or len(year) != 4:
            doubtful = doubtful or date
    if doubtful:
        raise InputError(
            f"the date {doubtful!r} is ambiguous: the day or the month may come first. "
            "Give --date-order dmy or --date-order mdy."
        )
    return "dmy"


def _iso_date(first: str, second: str, third: str, order: str) -> str:
    if len(first) == 4 and first.isdigit():
        year, month, day = first, second, third
    elif first.isalpha() or (order == "mdy" and second.isdigit()):
        month, day, year = first, second, third
    else:
        day, month, year = first, second, third
    if month[:3] in _MONTHS:
        month = str(_MONTHS.index(month[:3]) + 1)
    if len(year) == 2:
        year = ("20" if year < "70" else "19") + year
    return f"{year}-{month:0>2}-{day:0>2}" if len(year) == 4 else ""
