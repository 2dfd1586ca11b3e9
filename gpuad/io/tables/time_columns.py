"""Which columns give the time, and the time of each row."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpuad.core.errors import InputError, listing
from gpuad.core.timegrid import as_ticks
from gpuad.io.tables import headings
from gpuad.io.tables.cells import Column, Table, combine
from gpuad.io.tables.headings import heading
from gpuad.io.tables.kinds import Kind, holds_whole_numbers, sampled_numbers
from gpuad.io.tables.times import SERIAL_DAYS, are_epoch_times, parse_times

# Two columns tell the same times if they differ by a constant, give or take this many seconds.
SAME_SECONDS = 61
_MIDNIGHT = re.compile(r"[ T]00:00(:00(\.0+)?)?$")


@dataclass(frozen=True)
class TimeColumns:
    """Positions of those that are joined into a row's time, and of other columns of times."""

    parts: list[int]
    spare: list[int]


def find_time(table: Table, kinds: list[Kind], date_order: str | None) -> TimeColumns:
    """By names and contents; the first column if nothing speaks for another."""
    names, columns = [heading(name) for name in table.names], table.columns
    timed = [i for i, kind in enumerate(kinds) if _holds_times(columns[i], kind)]
    if not timed and {"year", "month", "day"} <= set(names):
        parts = [names.index(name) for name in ("year", "month", "day")]
        return TimeColumns(parts + _time_of_day(table, kinds), [])
    if not timed:
        named = [i for i, name in enumerate(names) if name in headings.TIME]
        rising = [i for i, kind in enumerate(kinds[:3]) if _rises_as_epochs(columns[i], kind)]
        return TimeColumns((named or rising or [0])[:1], [])
    clock = _time_of_day(table, kinds)
    options = [[i, *clock] if _lacks_clock(columns[i]) else [i] for i in timed]
    options = [
        parts for parts in options if len(parts) > 1 or _varies(columns[parts[0]])
    ] or options
    finer = [parts for parts in options if len(parts) > 1 or not _lacks_clock(columns[parts[0]])]
    chosen = _choose(table, finer or options, date_order)
    # Zabbix keeps the fraction of a second apart.
    fraction = [i for i, name in enumerate(names) if name == "ns" and names[chosen[0]] == "clock"]
    return TimeColumns(chosen, [i for i in (*timed, *clock, *fraction) if i not in chosen])


def read_times(
    columns: list[Column], date_order: str | None, known: pd.Index | None = None
) -> tuple[np.ndarray, pd.Index, pd.Index]:
    """A code for each row, the time for each code, and how that is written.

    Times that are `known` from earlier rows, as written, help to settle the spelling.
    """
    dated = 3 if heading(columns[0].name) == "year" and len(columns) >= 3 else 1
    date, rest = columns[:dated], columns[dated:]
    if not rest and dated == 1:
        codes, written = date[0].labels
    else:
        codes, written = combine(date, "-")
        written = written.str.replace(_MIDNIGHT, "", regex=True)
    if rest and not _is_number(rest[0]) and not _is_number(date[-1] if dated == 1 else rest[0]):
        clocks, spelled = rest.pop(0).labels
        spelled = spelled.astype(str).str.replace(r"^(1899-12-3.|1900-01-01) ", "", regex=True)
        codes, pairs = pd.factorize(codes.astype(np.int64) * len(spelled) + clocks)
        written = written[pairs // len(spelled)] + " " + spelled[pairs % len(spelled)]
    both = written if known is None else known.append(written)
    serial = heading(date[0].name) in headings.DATE
    times = parse_times(both, date_order, serial)[len(both) - len(written) :]
    for column in rest if isinstance(times, pd.DatetimeIndex) else ():
        own, spans = column.labels[0], _as_spans(column)
        codes, pairs = pd.factorize(codes.astype(np.int64) * len(spans) + own)
        times = times[pairs // len(spans)] + spans[pairs % len(spans)]
        written = written[pairs // len(spans)]
    return codes, times.rename(columns[-1].name), written


def _is_number(column: Column) -> bool:
    return len(sampled_numbers(column)) > 0.5 * len(column.sample)


def _as_spans(column: Column) -> pd.TimedeltaIndex:
    """Hours, minutes, clock times, or a spreadsheet's fractions of a day."""
    labels = column.labels[1].astype(str)
    if not _is_number(column):
        clocks = parse_times("2000-01-01 " + labels, None)
        return clocks - pd.Timestamp("2000-01-01", tz=getattr(clocks, "tz", None))
    numbers = pd.to_numeric(labels.str.replace(",", "."), errors="coerce").astype(float)
    name = heading(column.name)
    seconds = 60 if name in headings.MINUTE else 86_400 if numbers.max() < 1 else 3600
    sane = (numbers >= 0) & (numbers <= (60 if seconds == 60 else 24))
    return pd.to_timedelta(np.rint(numbers.where(sane) * seconds), unit="s")


def _holds_times(column: Column, kind: Kind) -> bool:
    if kind is not Kind.NUMBERS:
        return kind is Kind.DATES
    if not (headings.suggests_time(column.name) and (numbers := sampled_numbers(column))):
        return False
    middle = float(np.median(numbers))
    if heading(column.name) in headings.TIME:
        is_serial = heading(column.name) in headings.DATE or not holds_whole_numbers(column)
        return middle >= 1.99e7 or (is_serial and SERIAL_DAYS[0] <= middle < SERIAL_DAYS[1])
    return are_epoch_times(numbers)


def _rises_as_epochs(column: Column, kind: Kind) -> bool:
    numbers = sampled_numbers(column) if kind is Kind.NUMBERS else []
    return len(numbers) > 2 and are_epoch_times(numbers) and numbers == sorted(numbers)


def _time_of_day(table: Table, kinds: list[Kind]) -> list[int]:
    """A column of clock times, or one of hours and perhaps one of minutes."""
    names = [heading(name) for name in table.names]
    clocks = [i for i, kind in enumerate(kinds) if kind is Kind.CLOCKS]
    if clocks:
        return ([i for i in clocks if headings.suggests_time(table.names[i])] or clocks)[:1]

    def within(choices: set[str], most: float) -> list[int]:
        named = (i for i, name in enumerate(names) if name in choices)
        fits = (i for i in named if max(sampled_numbers(table.columns[i]), default=99) <= most)
        return list(fits)[:1]

    hours = within(headings.HOUR, 24)
    return hours + within(headings.MINUTE, 59) if hours else within({"time"}, 0.99999)


def _lacks_clock(column: Column) -> bool:
    if numbers := sampled_numbers(column):
        return max(numbers) < 3e7 and holds_whole_numbers(column)
    return not any(":" in _MIDNIGHT.sub("", cell) or "T" in cell[8:9] for cell in column.sample)


def _varies(column: Column) -> bool:
    return len(set(column.sample)) > 1


def _choose(table: Table, options: list[list[int]], date_order: str | None) -> list[int]:
    """The one that is named as the time, or the first of those that tell the same."""
    named = [parts for parts in options if heading(table.names[parts[0]]) in headings.TIME]
    first, *others = named or options
    if not others:
        return first
    readings = []
    for parts in (first, *others):
        with suppress(InputError):
            codes, times, _ = read_times([table.columns[i] for i in parts], date_order)
            if isinstance(times, pd.DatetimeIndex):
                readings.append((parts, np.where(times.isna(), np.nan, as_ticks(times))[codes]))
    for parts, ticks in readings[1:]:
        apart = pd.Series(ticks - readings[0][1]).dropna() / 1e9
        apart = (apart - apart.median() + 1800) % 3600 - 1800  # One may be in local time.
        if (apart.abs() > SAME_SECONDS).mean() > 0.05:
            both = listing(repr(table.names[each[0]]) for each in (readings[0][0], parts))
            raise InputError(f"the columns {both} hold different times. Name one with --time.")
    return readings[0][0] if readings else first
