"""From a table's cells to its series, for a whole file or for one block of rows after another."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gpuad.core.errors import InputError, UnknownFormat, listing
from gpuad.core.timegrid import as_ticks
from gpuad.io.options import Options
from gpuad.io.polls import Polls
from gpuad.io.tables import headings
from gpuad.io.tables.cells import Column, Table, combine
from gpuad.io.tables.keys import Split
from gpuad.io.tables.kinds import Kind, kind_of, sampled_numbers
from gpuad.io.tables.roles import Roles, find_columns, find_roles
from gpuad.io.tables.time_columns import TimeColumns, find_time, read_times
from gpuad.io.tables.times import are_epoch_times, changes_offset, looks_like_date
from gpuad.io.tables.values import ValueReader
from gpuad.io.units import counted_unit, parse_unit, split_unit

# Rows with no time or no name are dropped while they are this few.
MAX_LOST_SHARE = 0.1
KNOWN_TIMES = 48


@dataclass
class TableReader:
    """A `growing` table's first rows settle its form, and no later row is refused on its own."""

    options: Options
    exact: bool = False
    growing: bool = False
    roles: Roles | None = None
    description: str = ""
    lost_rows: list[str] = field(default_factory=list)  # in the last read, each with its cause

    def __post_init__(self) -> None:
        self.values = ValueReader(
            self.options.decimal, self.exact, parse_unit(self.options.unit or "")
        )
        self._known_times: pd.Index | None = None

    def read(self, table: Table, notices: list[str]) -> pd.DataFrame | Polls | None:
        """A frame of a wide table, or the polls of a long one; None if no row can be used."""
        self.lost_rows, self.values.lost, kinds = [], [], []
        if self.roles is None:
            table = _upright(table)
            kinds = [kind_of(column) for column in table.columns]
            given = find_columns(table, self.options.time, "--time")
            time = (
                TimeColumns(given, [])
                if given
                else find_time(table, kinds, self.options.date_order)
            )
        else:
            time = TimeColumns(self.roles.time, [])
        table, at, times = self._timed_rows(table, time.parts, notices)
        if not len(table):
            return None
        if self.roles is None:
            ticks = as_ticks(times) if isinstance(times, pd.DatetimeIndex) else times.to_numpy()
            split = Split(ticks, at, np.zeros(len(at), int))
            self.roles = find_roles(table, kinds, time, split, self.options)
        found = self._series(table, at, times, self.roles)
        if not self.description:
            unit = f", in {self.values.unit}" if self.values.unit else ""
            self.description = f"Read {self.roles.describe(table.names)}{unit}."
            notices += [self.description] if self.roles.guessed else []
            notices += self.values.doubts
        self.values.forgiving = self.growing
        return found

    def losses(self) -> list[str]:
        """Notices of what the last read could not use."""
        rows, cells = self.lost_rows, self.values.lost
        return [
            *([f"Skipped {len(rows):,} rows: {listing(rows, 2)}."] if rows else []),
            *([f"Left missing: {listing(cells, 2)}."] if cells else []),
        ]

    def _timed_rows(
        self, table: Table, parts: list[int], notices: list[str]
    ) -> tuple[Table, np.ndarray, pd.Index]:
        columns = [table.columns[place] for place in parts]
        at, times, written = read_times(columns, self.options.date_order, self._known_times)
        is_timed = isinstance(times, pd.DatetimeIndex)
        unplaced = is_timed and times.tz and self.roles is None and not self.options.timezone
        if unplaced and changes_offset(written):
            notices.append(
                "The times' offset from UTC changes. Give --timezone, such as Europe/Berlin, or "
                "the daily cycle will seem to shift by an hour."
            )
        bad = np.asarray(times.isna() if is_timed else (times % 1 != 0) | ~(abs(times) < 1e8))
        if bad.any():
            rows = np.flatnonzero(bad[at])
            text = str(written[at[rows[0]]])[:40]
            if self.roles is None and len(rows) > MAX_LOST_SHARE * len(at):
                raise self._no_time(text, columns[0], table.line_of(int(rows[0])), is_timed)
            self._lose(table, rows, f"{text!r} is not a time" if text else "no time")
            table, at = table.where(~bad[at]), (np.cumsum(~bad) - 1)[at[~bad[at]]]
            times, written = times[~bad], written[~bad]
        if not is_timed:
            times = times.astype(np.int64)
            if not self.growing and len(set(np.diff(np.unique(times)))) > 1:
                raise self._no_time("", columns[0], 0, False)
        if self.growing and (self._known_times is None or len(self._known_times) < KNOWN_TIMES):
            known = written if self._known_times is None else self._known_times.append(written)
            self._known_times = known[:: len(known) // KNOWN_TIMES + 1]
        if not times.is_unique:  # Two spellings of one time.
            merged, distinct = pd.factorize(times)
            at, times = merged[at], distinct.rename(times.name)
        return table, at, times

    def _series(
        self, table: Table, at: np.ndarray, times: pd.Index, roles: Roles
    ) -> pd.DataFrame | Polls | None:
        names = [split_unit(table.columns[place].name)[0] for place in roles.values]
        if len(set(names)) < len(names):  # Only their units tell them apart.
            names = [table.columns[place].name for place in roles.values]
        stated = None if roles.unit is None else table.columns[roles.unit]
        values = self.values.read(table, roles.values, stated)
        if self.options.counters:
            self.values.unit = self.values.unit or counted_unit(filter(None, names))
        if not roles.series:
            # A separator at either end of each line is not a column.
            kept = [i for i, name in enumerate(names) if name or pd.notna(values[i]).any()]
            columns = require_names(pd.Index([names[i] for i in kept]), "column")
            if not kept:
                raise InputError("the header must name a time column and at least one series.")
            return pd.DataFrame(
                np.stack([values[i] for i in kept]).T, times[at], columns, copy=False
            )
        keys = [table.columns[place] for place in roles.series]
        of, series = _series_names(keys)
        fields = [(n, v) for n, v in zip(names, values, strict=True) if n or pd.notna(v).any()]
        if len(fields) > 1:
            series = pd.Index([f"{name}:{field}" for name in series for field, _ in fields])
            of = (of[:, None].astype(np.int64) * len(fields) + np.arange(len(fields))).ravel()
            at, values = at.repeat(len(fields)), [np.column_stack([v for _, v in fields]).ravel()]
        elif fields:
            values = [fields[0][1]]
        polls = Polls(times, at, require_names(series, "series", blank=True), of, values[0])
        return self._named_polls(polls, table, keys)

    def _named_polls(self, polls: Polls, table: Table, keys: list[Column]) -> Polls | None:
        blank = np.ones(len(table), bool)
        for codes, labels in (key.labels for key in keys):
            empty = np.asarray((labels == "") | labels.isna())
            if not empty.any():
                return polls
            blank &= empty[codes]
        if not blank.any():
            return polls
        cause = f"nothing under {listing(key.name for key in keys)}"
        if not self.description and blank.mean() > MAX_LOST_SHARE:
            line = table.line_of(int(blank.argmax()))
            raise InputError(f"line {line} has {cause}. Name the series in every row.")
        self._lose(table, np.flatnonzero(blank), cause)
        polls = polls.take(~blank.repeat(len(polls.at) // len(table)))
        of, used = pd.factorize(polls.of)
        return (
            Polls(polls.times, polls.at, polls.names[used], of, polls.values) if len(of) else None
        )

    def _lose(self, table: Table, rows: np.ndarray, cause: str) -> None:
        first = f"line {table.line_of(int(rows[0]))}: {cause}"
        self.lost_rows += [first, *["others like it"] * (len(rows) - 1)]

    def _no_time(self, text: str, column: Column, line: int, is_timed: bool) -> InputError:
        if kind_of(column) is Kind.CLOCKS:
            return InputError(f"the column {column.name!r} has times of day, and no date. Add one.")
        if re.fullmatch(r"\d\d[-/.]\d\d\.? \d\d:[\d:]+", text):
            return InputError(
                f"line {line}: {text!r} has no year. Export whole dates, or epoch times."
            )
        if not is_timed:
            return UnknownFormat(
                f"the column {column.name!r} must hold times or evenly spaced step numbers. Add a "
                "time column or name it with --time, and keep missing steps as empty values."
            )
        if not text:
            return InputError(
                f"line {line} has no time. Fill it in, or name the column with --time."
            )
        return UnknownFormat(
            f"line {line}: {text!r} in the column {column.name!r} is not a time. Name the right "
            "column with --time, or write times as 2024-03-01 14:05:00 or as epoch seconds"
            + (", or check --date-order." if self.options.date_order else ".")
        )


def require_names(names: pd.Index, kind: str, blank: bool = False) -> pd.Index:
    """The names, if each is there, unless it may be `blank`, and no two are the same."""
    if not blank and "" in names:
        raise InputError(f"a {kind} has values but no name. Name it or remove it.")
    if not names.is_unique:
        repeated = listing(names[names.duplicated()].unique())
        raise InputError(f"more than one {kind} is named {repeated}. Give each its own name.")
    return names


def _series_names(keys: list[Column]) -> tuple[np.ndarray, pd.Index]:
    sources = [key for key in keys if headings.heading(key.name) in headings.SOURCE]
    targets = [key for key in keys if headings.heading(key.name) in headings.TARGET]
    is_pair = len(keys) == 2 and len(sources) == len(targets) == 1
    return combine(sources + targets, ">") if is_pair else combine(keys, ":")


def _upright(table: Table) -> Table:
    """With times down the rows, and a header that is no row of data."""
    names = table.names
    dated = [looks_like_date(name) for name in names[:200]]
    if len(names) > 3 and np.mean(dated) > 0.5 and (first := dated.index(True)):
        codes, series = _series_names(table.columns[:first])
        cells = np.array([np.asarray(column.cells) for column in table.columns[first:]], object)
        columns = [
            Column(series[code], cells[:, row].astype(str).astype(object))
            for row, code in enumerate(codes)
        ]
        time = Column("time", np.array(names[first:], object))
        return Table([time, *columns], separator=table.separator)
    names_time = any(
        kind_of(column) is Kind.DATES or headings.suggests_time(column.name)
        for column in table.columns[1:20]
    )
    for name, is_date, column in zip(names[:5], dated, table.columns, strict=False):
        numbers = (
            [float(name), *sampled_numbers(column)] if name.isascii() and name.isdigit() else []
        )
        is_first_number = column is table.columns[0] and name[:1].isdigit() and not names_time
        if is_date or is_first_number or (len(numbers) > 1 and are_epoch_times(numbers[:2])):
            raise InputError(
                f"the header has {name!r}, which looks like data. "
                "Add a first line that names every column."
            )
    return table
