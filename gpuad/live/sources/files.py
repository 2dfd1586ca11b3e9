"""Following a file of any format that `gpuad detect` reads."""

import tempfile
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import pandas as pd

from gpuad.core.errors import InputError, Notice
from gpuad.core.timegrid import regularise
from gpuad.io import formats
from gpuad.io.files import headed, naming
from gpuad.io.head import Head
from gpuad.io.options import Options
from gpuad.io.tables.opening import ARRAYS, PARQUET, WORKBOOKS
from gpuad.live.sources.batch import Batch, Known
from gpuad.live.sources.blocks import POLL_SECONDS, follow_blocks
from gpuad.live.sources.tables import GrowingTable

# Flows are reported some minutes after they began, so their last steps are not complete.
OPEN_FLOW_STEPS = 2
# A file that is read whole takes at most this share of the time.
READING_SHARE = 0.2
# For so long a file may be unreadable, since it may be half written.
PATIENCE_SECONDS = 30
_NOT_LINES = (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"PK\x03\x04", b"PAR1", b"\xff\xfe", b"\xfe\xff")

Blocks = Iterator[bytes | None]


def follow_file(path: Path, options: Options, known: Known, once: bool) -> Iterator[Batch]:
    """A delimited table is read as it grows. Any other file is read again when it changes."""
    options = replace(options, unit=options.unit or known.unit)
    name = "standard input" if str(path) == "-" else path.name
    with naming(name if str(path) == "-" else path):
        for batch in _follow(path, options, known, once):
            yield replace(batch, notices=headed(name, batch.notices))


def _follow(path: Path, options: Options, known: Known, once: bool) -> Iterator[Batch]:
    if path.is_dir():
        yield from _Rereader(path, options, known).follow(once)
        return
    blocks, start = follow_blocks(path, once), b""
    for block in blocks:
        start = b"" if block is None else start + block
        if (
            start.count(b"\n") > 1
            or len(start) > 2**16
            or (start[:1] in b"[{<" and start and not block)
            or start.startswith(_NOT_LINES)
        ):
            break
        yield Batch()
    head = Head(path, start[: 2**16], options.encoding)
    is_lines = not start.startswith(_NOT_LINES) and b"\0" not in start[:4]
    with formats.explaining(head):
        if is_lines and path.suffix.lower() not in ARRAYS + PARQUET + WORKBOOKS and _is_table(head):
            yield Batch(notices=formats.unused_flags(formats.TABLE, options))
            yield from _follow_table(chain([start], blocks), GrowingTable(options, known))
            return
    if path.is_file():
        yield from _Rereader(path, options, known).follow(once)
    else:
        yield from _follow_copy(chain([start], blocks), options, known)


def _is_table(head: Head) -> bool:
    is_matrices = head.path.is_file() and formats.recognise(head) is not formats.TABLE
    return not is_matrices and formats.recognise(replace(head, path=Path("-"))) is formats.TABLE


def _follow_table(blocks: Blocks, table: GrowingTable) -> Iterator[Batch]:
    for block in blocks:
        if block is None:
            table.rest = b""
        yield from table.read(block or b"")
    yield from table.read(b"", final=True)


def _follow_copy(blocks: Blocks, options: Options, known: Known) -> Iterator[Batch]:
    """A pipe can be read only once."""
    with tempfile.TemporaryDirectory() as folder, Path(folder, "pipe").open("wb", 0) as copy:
        rereader = _Rereader(Path(copy.name), options, known)
        for block in blocks:
            copy.write(block or b"")
            yield Batch() if block else rereader.look()
        yield rereader.read(final=True)


@dataclass
class _Rereader:
    path: Path
    options: Options
    known: Known
    last: pd.Timestamp | None = None  # of the rows given out
    seen: object = None  # the sizes and times of the files that were read
    next_look: float = 0
    failing_since: float | None = None

    def follow(self, once: bool) -> Iterator[Batch]:
        while not once:
            yield self.look()
            time.sleep(POLL_SECONDS)
        yield self.read(final=True)

    def look(self) -> Batch:
        """The new rows, if the file has changed and it is time to read it."""
        if (now := time.monotonic()) < self.next_look:
            return Batch()
        try:
            files = sorted(self.path.rglob("*")) if self.path.is_dir() else [self.path]
            state = [(status.st_size, status.st_mtime_ns) for status in map(Path.stat, files)]
            batch = Batch() if state == self.seen else self.read(final=False)
        except (InputError, FileNotFoundError):
            self.failing_since, self.next_look = self.failing_since or now, now + 1
            if now - self.failing_since > PATIENCE_SECONDS:
                raise
            return Batch()
        self.seen, self.failing_since = state, None
        self.next_look = now + (time.monotonic() - now) / READING_SHARE
        return batch

    def read(self, final: bool) -> Batch:
        with warnings.catch_warnings(action="ignore", category=Notice):
            table = formats.read_file(self.path, self.options)
        said = [table.attrs["reading"], *table.attrs["notices"]]
        notices = [notice.removeprefix(f"{self.path.name}: ") for notice in said]
        rows = table
        if isinstance(table.index, pd.DatetimeIndex):
            values, times, repairs = regularise(table.to_numpy(float), table.index)
            rows, notices = pd.DataFrame(values, times, table.columns), notices + repairs
        if not final or self.known.resumes:
            rows = rows.iloc[: len(rows) - self._open_rows(rows)]
        is_first, rows = (
            self.last is None,
            rows if self.last is None else rows[rows.index > self.last],
        )
        self.last = rows.index[-1] if len(rows) else self.last
        rows.attrs = {"unit": table.attrs["unit"]} if "unit" in table.attrs else {}
        return Batch(rows, notices=notices if is_first else [])

    def _open_rows(self, rows: pd.DataFrame) -> int:
        """How many at the end may still change."""
        if formats.recognise(Head.of(self.path, self.options.encoding)) is formats.FLOW_RECORDS:
            return min(OPEN_FLOW_STEPS, len(rows))
        counts = rows.tail(2).count(axis=1).tolist()
        return int(counts[-1] < max(counts[0], 1))
