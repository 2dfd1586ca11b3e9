"""Times in their many spellings."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from gpuad.core.errors import InputError

# Epoch times from 1973 to 2286, in each unit. Smaller numbers count steps.
_EPOCH_UNITS = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_COMPACT = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
# Abbreviations with one meaning, and their hours from UTC.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
_ZONES |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "jst": 9}
# A spreadsheet's day numbers from 1982 to 2119, counted from this day.
SERIAL_DAYS, SERIAL_START = (30_000, 80_000), "1899-12-30"
# Of the two orders of day and month, one is right if the other spreads the rows this much wider.
ORDER_FACTOR = 10
SAMPLED_OFFSETS = 24

_TIME_OF_DAY = r"(\d\d?):(\d\d)(:\d\d(?:[.,]\d+)?)? ?(?:([ap])\.?m\.?)?"
CLOCK = re.compile(rf"{_TIME_OF_DAY} ?(z|[a-z]{{3,4}}|[+-]\d\d:?\d\d)?", re.IGNORECASE)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
_RANGE_END = re.compile(rf"(?<=[\dm]) - {_TIME_OF_DAY}$")
_CLOCK = re.compile(
    rf"(?:t|_|,? (?:at |@ |- )?){_TIME_OF_DAY} ?({'|'.join(_ZONES)})? ?([+-]\d\d(?::?\d\d)?)?"
    r"(?: [a-z]{3,4}| \([a-z ]+\))?(?= \d{4}$|$)"
)
_DATE = re.compile(
    r"(\d{1,4}|[a-z]+)(?:st|nd|rd|th)?[-/., ]+(\d\d?|[a-z]+)(?:st|nd|rd|th)?[-/., ]+(\d{1,4})\.?",
    re.ASCII,
)
_ISO = r"\d{4}(?:-\d\d-\d\d|\d{4}T|-\d\d$)"
_ZONE = r"(?:Z|[+-]\d\d(?::?\d\d)?)$"


def looks_like_date(cell: str) -> bool:
    """Whether a cell spells a date, with or without a time of day."""
    if not 6 <= len(cell) <= 80 or not (cell[-1].isalnum() or cell[-1] in ".)"):
        return False
    if re.match(r"\d{4}(-\d\d-\d\d($|[T ])|\d{4}T\d)", cell):
        return True
    if not (found := _DATE.fullmatch(_split_clock(cell)[0])):
        return False
    first, second, third = found.groups()
    words = [field for field in (first, second) if field.isalpha()]
    # An interface such as 1/0/12 has no year.
    has_year = 4 in (len(first), len(third)) or (len(third) == 2 and (words or ":" in cell))
    is_padded = len(first) == len(second) == len(third) == 2 and "00" not in (first, second)
    return bool(has_year or is_padded) and all(word[:3] in _MONTHS for word in words)


def parse_times(values: pd.Index, date_order: str | None, serial: bool = False) -> pd.Index:
    """Times or step numbers, missing where a value is neither.

    Epoch times and times with an offset come back in UTC. With `serial`, whole numbers may be a
    spreadsheet's days.
    """
    if isinstance(values, pd.DatetimeIndex):
        return values
    if values.dtype.kind not in "iuf":
        values = values.astype(str).str.lstrip("'")
        is_number = values.str.fullmatch(r"[-+]?[0-9]{1,19}([.,][0-9]*)?([eE][-+]?[0-9]{1,2})?")
        if is_number.mean() <= 0.5:
            return _from_text(values, date_order)
        numbers = pd.to_numeric(values[is_number].str.replace(",", "."))
        return _spread(_from_numbers(numbers, serial), is_number)
    finite = np.isfinite(values.to_numpy(float))
    return _spread(_from_numbers(values[finite], serial), finite) if finite.any() else values


def changes_offset(written: pd.Index) -> bool:
    """Whether times that are written with offsets from UTC have more than one."""
    sample = [*written[:: len(written) // SAMPLED_OFFSETS + 1], written[-1]]
    found = (re.search(r"[+-]\d\d.*", _split_clock(str(text))[1]) for text in sample)
    return len({offset[0].replace(":", "").ljust(5, "0") for offset in found if offset}) > 1


def are_epoch_times(numbers: list[float]) -> bool:
    """Whether they lie within ten years of each other, in this century or near it."""
    low, high = np.quantile(numbers, [0.1, 0.9], method="nearest")
    return any(6e8 < low / n <= high / n < min(4e9, low / n + 3e8) for n in _EPOCH_UNITS.values())


def _spread(known: pd.Index, where: np.ndarray) -> pd.Index:
    """`known` at the places `where`, and missing at the others."""
    if where.all():
        return known
    return pd.Index(pd.Series(known, np.flatnonzero(where)).reindex(range(len(where))))


def _from_numbers(numbers: pd.Index, serial: bool) -> pd.Index:
    """Dates such as 20260313, epoch times or a spreadsheet's days; else the numbers."""
    floats = numbers.to_numpy(float)
    middle = float(np.quantile(floats, 0.5, method="higher"))
    compact = _COMPACT.get(len(f"{middle:.0f}"))
    if compact and numbers.dtype.kind in "iu" and f"{middle:.0f}".startswith(("199", "20")):
        times = pd.to_datetime(numbers.astype(str), format=compact, errors="coerce")
        if times.isna().mean() <= 0.05:
            return times
    for unit, per_second in _EPOCH_UNITS.items():
        if 1e8 <= middle / per_second < 1e10:
            sane = (floats >= 0) & (floats / per_second < 9e9)
            whole = numbers[sane] if numbers.dtype.kind == "f" else numbers[sane].astype(np.int64)
            return _spread(pd.to_datetime(whole, unit=unit, utc=True), sane)
    if SERIAL_DAYS[0] <= middle < SERIAL_DAYS[1] and (serial or (floats % 1).any()):
        sane = (floats >= 0) & (floats < SERIAL_DAYS[1])
        seconds = np.rint(floats[sane] * 86_400).astype("timedelta64[s]")
        return _spread(pd.DatetimeIndex(np.datetime64(SERIAL_START, "s") + seconds), sane)
    return numbers if numbers.dtype.kind in "iuf" else pd.Index(floats)


def _from_text(values: pd.Index, date_order: str | None) -> pd.DatetimeIndex:
    is_iso = np.asarray(values.str.match(_ISO))
    if is_iso.all() and not (times := _from_iso(values)).hasnans:
        return times
    parts = [_split_clock(value) for value in values]
    dates = dict.fromkeys(date for date, _ in parts)
    fields = {date: match.groups() for date in dates if (match := _DATE.fullmatch(date))}

    def read(order: str) -> pd.DatetimeIndex:
        iso = {date: _iso_date(a, b, c, order) for date, (a, b, c) in fields.items()}
        spelled = (
            iso[date] + clock if iso.get(date) else value if as_written else ""
            for value, as_written, (date, clock) in zip(values, is_iso, parts, strict=True)
        )
        return _from_iso(pd.Index(list(spelled), dtype=str))

    return read(date_order) if date_order else _in_likelier_order(fields, read)


def _from_iso(text: pd.Index) -> pd.DatetimeIndex:
    zoned = text.str.slice(10).str.contains(_ZONE)  # Past the date, whose hyphens are no offset.
    times = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True)
    times = times.where((times.year > 1700) & (times.year < 2250))
    zoned = zoned[times.notna()]
    if zoned.any() and not zoned.all():
        raise InputError("some times have a zone and some do not. Give it in all or none.")
    return times if zoned.any() else times.tz_localize(None)


def _split_clock(value: str) -> tuple[str, str]:
    text = _RANGE_END.sub("", _WEEKDAY.sub("", " ".join(value[:100].lower().split())))
    clock = _CLOCK.search(text)
    if not clock:
        return text, "T00:00"
    hour, minute, second, half, zone, offset = clock.groups("")
    if not (offset or zone) and re.search(r" [a-z]{3,4}$", clock[0]):
        return text, ""  # A zone that we do not know.
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    offset = offset or (f"{_ZONES[zone]:+03}:00" if zone else "")
    date = text[: clock.start()] + text[clock.end() :]
    return date, f"T{hours:02}:{minute}{second.replace(',', '.')}{offset}"


def _in_likelier_order(
    fields: dict[str, tuple[str, ...]], read: Callable[[str], pd.DatetimeIndex]
) -> pd.DatetimeIndex:
    """By the dates that only one order allows, by the dots, or by the days following each other."""
    open_dates = [
        date
        for date, (first, second, year) in fields.items()
        if len(first) <= 2
        and (first + second).isdigit()
        # With a short year, the first number could be the year as well.
        and (int(first) != int(second) or len(year) != 4)
    ]
    if not open_dates:
        return read("dmy")
    readings = sorted((read("dmy"), read("mdy")), key=lambda times: times.isna().sum())
    has_years = all(len(fields[date][2]) == 4 for date in open_dates)
    lost = [int(times.isna().sum()) for times in readings]
    # One mistyped date must not decide.
    if (
        has_years
        and (lost[1] - lost[0] > 1 or len(readings[0]) < 2 * ORDER_FACTOR)
        and (lost[0] < lost[1] or max(int(n) for n in fields[open_dates[0]][:2]) > 12)
    ):
        return readings[0]
    spans = [
        np.ptp(times.dropna().as_unit("s").asi8) if times.notna().any() else 0 for times in readings
    ]
    has_clocks = len(readings[0]) > len(fields)
    if lost[0] == lost[1] and has_clocks and ORDER_FACTOR * min(spans) < max(spans) and has_years:
        return readings[int(np.argmin(spans))]
    if all("." in date for date in open_dates):  # No country writes the month first with dots.
        return read("dmy")
    if not has_years:  # A year in front would make years of the days.
        days = [times.dropna().normalize().unique().sort_values() for times in readings]
        in_a_row = [len(d) > 1 and (np.diff(d) == pd.Timedelta(days=1)).mean() > 0.5 for d in days]
        if sum(in_a_row) == 1 and len({fields[date][2] for date in open_dates}) <= 2:
            return readings[in_a_row.index(True)]
    raise InputError(
        f"the date {open_dates[0]!r} is ambiguous: the day or the month may come first. "
        "Give --date-order dmy or --date-order mdy."
    )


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
