"""A delimited table that grows, read block by block with the reader of `gpuad detect`."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gpuad.core import timegrid
from gpuad.core.errors import InputError, UnknownFormat
from gpuad.io.decoding import to_utf8
from gpuad.io.measurements.counters import suspected_counters
from gpuad.io.options import Options
from gpuad.io.polls import Polls
from gpuad.io.settling import Found, as_rates
from gpuad.io.tables.cells import Table
from gpuad.io.tables.header import NO_DATA, Header, footer
from gpuad.io.tables.headings import suggests_key
from gpuad.io.tables.reader import TableReader
from gpuad.io.tables.text import Delimited, Row
from gpuad.live.sources.batch import Batch, Known
from gpuad.live.sources.rounds import Gatherer

MAX_LINE_BYTES = 2**24
# The form is settled once each series has so many rows.
SETTLING_ROWS = 3
# A refusal stands once there are so many lines, since titles may come first.
REFUSING_LINES = 12
# For so long, cells that all differ may still turn out to name series.
LONGEST_ROUND = pd.Timedelta(hours=1)


@dataclass
class GrowingTable:
    options: Options
    known: Known
    rest: bytes = b""  # an unfinished line
    waiting: bytes = b""  # lines that are too few to settle the form
    lines: int = 0
    header: Header | None = None
    separator: str = ""
    reader: TableReader | None = None
    gatherer: Gatherer | None = None
    times_are: str = ""  # of one kind throughout, since others cannot be put in order with them

    def read(self, block: bytes, final: bool = False) -> list[Batch]:
        """Take more of the file. After the `final` block, nothing is held back in vain."""
        data = self.rest + block
        end = max(data.rfind(b"\n"), data.rfind(b"\r", 0, len(data) - (not final))) + 1
        data, self.rest, first = data[:end], data[end:], Batch()
        if len(self.rest) > MAX_LINE_BYTES:
            raise InputError(f"a line has over {MAX_LINE_BYTES:,} bytes.")
        if final and self.rest.strip(b" \t\x1a"):
            if self.known.resumes or not self._fits(self.rest, data):
                first.skipped.append(("half-written", "the last line has no end yet"))
            else:
                data += self.rest + b"\n"
        data = to_utf8(data, self.options.encoding, first.notices)
        batches = [first]
        if data or final:
            batches += self._go_on(data) if self.reader else self._begin(data, final)
        if self.gatherer and final and not self.known.resumes:
            batches.append(self.gatherer.take(None, flush=True))
        return batches

    def _fits(self, line: bytes, before: bytes) -> bool:
        """Whether a last line with no end has all its fields, as an editor leaves it."""
        separator = (
            self.separator
            or Delimited.of((self.waiting + before).decode(errors="replace").encode()).separator
        )
        widths = [
            text.count(separator.encode())
            for text in (line, *(self.waiting + before).splitlines()[-1:])
        ]
        return widths[0] >= (len(self.header.names) - 1 if self.header else widths[-1])

    def _begin(self, data: bytes, final: bool) -> list[Batch]:
        self.waiting += data
        text, notices = Delimited.of(self.waiting), list[str]()
        rows = list(text.rows())
        if final and len(rows) < 2 and self.known.last is not None:
            return []  # A new file has nothing yet.
        try:
            self.header, self.separator = Header.find(rows, notices), text.separator
            batches = self._read_rows(rows[self.header.end :], final, may_wait=not final)
        except InputError:
            if final or len(rows) >= REFUSING_LINES:
                raise
            batches = []
        if not batches:
            self.header = self.reader = self.gatherer = None
            return []
        self.lines, self.waiting = len(self.waiting.splitlines()), b""
        return [Batch(notices=notices), *batches]

    def _go_on(self, data: bytes) -> list[Batch]:
        try:
            rows = [
                (self.lines + line, row) for line, row in Delimited(data, self.separator).rows()
            ]
        except InputError as error:
            return [Batch(skipped=[("malformed", str(error))])]
        self.lines += len(data.splitlines())
        return self._read_rows(rows, False, may_wait=False)

    def _read_rows(self, rows: list[Row], final: bool, may_wait: bool) -> list[Batch]:
        """Nothing if the rows are too few to settle the form. A new header starts afresh."""
        assert self.header is not None
        header, body, batch = self.header, list[Row](), Batch()
        while final and len(rows) > 1 and footer(rows, header):
            rows = rows[:-1]
        later: list[Row] = []
        for place, (line, row) in enumerate(rows):
            if header.passes_over(row):
                continue
            if (body or self.reader) and _is_another_header(row, header.written):
                later = rows[place:]
                break
            if (fitted := header.fit(row, self.separator)) is None:
                batch.skipped.append(("malformed", header.misfit(line, row).partition(". ")[0]))
            else:
                body.append((line, fitted))
        if not self.reader and len(batch.skipped) >= max(len(body), 1):
            raise InputError(f"{batch.skipped[0][1]}, and most rows are like it.")
        if not self.reader and not body and not self.lines:
            raise UnknownFormat(NO_DATA)
        if body and not self._read_table(
            header.table(body, self.separator), batch, may_wait and not later
        ):
            return []
        if not later:
            return [batch]
        self.header, self.reader = Header(later[0][1], 1, later[0][0], later[0][1]), None
        self.lines = self.lines or 1
        return [batch, *self._read_rows(later[1:], final, may_wait=False)]

    def _read_table(self, table: Table, batch: Batch, may_wait: bool) -> bool:
        reader = self.reader or TableReader(self.options, bool(self.options.counters), growing=True)
        series = reader.read(table, batch.notices)
        if series is not None and self.reader is None:
            if may_wait and not self._is_settled(series, table, reader):
                return False
            self.reader = reader
            batch.notices.append(reader.description)
            series = self._start(series, batch)
        batch.skipped += [("malformed", cause) for cause in reader.lost_rows]
        batch.skipped += [("incomplete", cause) for cause in reader.values.lost]
        if series is None:
            return True
        kind = _kind_of_times(series)
        self.times_are = self.times_are or kind
        if kind != self.times_are:
            batch.skipped += [("malformed", f"{kind} follow {self.times_are}")] * len(table)
            return True
        found = Found(series, reader.values.unit)
        if self.gatherer:
            polls = series if isinstance(series, Polls) else Polls.of_table(series)
            taken = self.gatherer.take(replace(found, series=polls), flush=False)
            batch.rows, batch.skipped, batch.notices = (
                taken.rows,
                batch.skipped + taken.skipped,
                batch.notices + taken.notices,
            )
        else:
            rows, unit = as_rates(found, replace(self.options, timezone=None), [])
            batch.rows = rows.as_written().sort_index() if isinstance(rows, Polls) else rows
            batch.rows.attrs = {"unit": unit} if unit else {}
        return True

    def _start(self, series: pd.DataFrame | Polls, batch: Batch) -> pd.DataFrame | Polls:
        times = series.times if isinstance(series, Polls) else series.index
        is_timed = isinstance(times, pd.DatetimeIndex)
        if not is_timed and (self.options.counters or self.options.step):
            raise InputError("the rows are numbered, not timed. Leave out --counters and --step.")
        gathers = isinstance(series, Polls) or bool(self.options.counters or self.options.step)
        if isinstance(series, pd.DataFrame):
            if np.mean(times[1:] < times[:-1]) > 0.25 if len(times) > 1 else False:
                series = series.sort_index(kind="stable")
            ticks = timegrid.as_ticks(series.index) if is_timed else None
            gathers = gathers or (
                ticks is not None and timegrid.has_staggered_columns(series.to_numpy(float), ticks)
            )
        if self.options.counters is None:
            table = series.to_table(None, []) if isinstance(series, Polls) else series
            batch.notices += suspected_counters(table)
        if is_timed and gathers:
            self.gatherer = self.gatherer or Gatherer(self.options, self.known.step)
        return series

    def _is_settled(self, series: pd.DataFrame | Polls, table: Table, reader: TableReader) -> bool:
        names = series.names if isinstance(series, Polls) else series.columns
        if self.known.step and names.isin(self.known.names).all():
            return True
        if isinstance(series, Polls):
            return bool(np.median(np.bincount(series.of)) >= SETTLING_ROWS)
        times = series.index
        assert reader.roles is not None
        texts = [place for place, what in reader.roles.ignored.items() if what == "text"]
        keys = [place for place in reader.roles.values if suggests_key(table.names[place])]
        all_differ = any(
            len(table.columns[place].labels[1]) == len(table) for place in texts + keys
        )
        is_brief = isinstance(times, pd.DatetimeIndex) and times.max() - times.min() < LONGEST_ROUND
        return len(times.unique()) >= SETTLING_ROWS and not (all_differ and is_brief)


def _kind_of_times(series: pd.DataFrame | Polls) -> str:
    times = series.times if isinstance(series, Polls) else series.index
    if not isinstance(times, pd.DatetimeIndex):
        return "step numbers"
    return "times with no zone" if times.tz is None else "times with a zone"


def _is_another_header(row: list[str], header: list[str]) -> bool:
    """Whether a line names the columns anew, as the first of a rotated file does."""
    # With an unnamed time column, a row that lacks its time starts like the header too.
    return row[0] == header[0] and (header[0] != "" or sorted(row) == sorted(header))
