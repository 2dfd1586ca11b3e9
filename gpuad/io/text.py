"""Delimited text as people save it: compression, encoding, separator and header."""

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import pandas as pd

from gpuad.core.errors import InputError
from gpuad.io.reading import open_unzipped

MAX_BYTES = 2 * 2**30  # After decompression.
SAMPLE_ROWS = 200
SEPARATORS = "\t;,|"  # On a tie the earlier wins, since commas also occur inside numbers.
# UTF-32 goes first because its little-endian mark begins with UTF-16's.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
TOTALS = {"total", "totals", "grand total", "sum"}
NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,:/ eE+-]*")

Row = tuple[int, list[str]]  # A line number and its stripped cells.


@dataclass(frozen=True)
class Delimited:
    """UTF-8 text and its separator."""

    data: bytes
    separator: str

    def rows(self) -> Iterator[Row]:
        """The rows that are not empty."""
        lines = io.TextIOWrapper(io.BytesIO(self.data), encoding="utf-8", newline="")
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
        try:
            for row in reader:
                cells = [cell.strip() for cell in row]
                if any(cells):
                    yield reader.line_num, cells
        except csv.Error as error:
            raise InputError(f"line {reader.line_num}: {error}. Close any open quote.") from error


def read_delimited(path: Path, encoding: str | None) -> Delimited:
    """Decompress and decode a file, and find its separator."""
    data = _to_utf8(_read_bytes(path), encoding).rstrip(b"\x1a")
    if declared := re.match(rb'"?sep=([ -~\t])"?(?=[\r\n])', data):
        return Delimited(data[declared.end() :], declared[1].decode())
    text = max((Delimited(data, separator) for separator in SEPARATORS), key=_regularity)
    return text if _regularity(text) else Delimited(data, " ")


def find_header(rows: list[Row]) -> int:
    """The position of the header among the first rows, below any title."""
    if len(rows) < 2:
        raise InputError("the file has no data. It needs a header and at least one row.")
    widths = [max(i for i, cell in enumerate(row, 1) if cell) for _, row in rows[:SAMPLE_ROWS]]
    counts = Counter(width for width in widths if width > 1)
    usual = max(counts, key=lambda width: (counts[width], width), default=1)
    for position, width in enumerate(widths[:-1]):
        names_follow = not any(NUMERIC.fullmatch(cell) for cell in rows[position + 1][1])
        is_short = width < usual or rows[position][1][0].startswith("#")
        if not (width == 1 < usual or (is_short and names_follow)):
            return position
    raise InputError("the file has no data below its header. It needs at least one row.")


def require_header(first_name: str) -> None:
    if first_name[:1].isdigit():
        raise InputError(
            f"the header starts with {first_name!r}, which looks like data. "
            "Add a first line that names every column."
        )


def to_cells(rows: list[Row], notices: list[str]) -> pd.DataFrame:
    """The strings below the header, indexed by line number."""
    start = find_header(rows)
    if start:
        notices.append(f"Skipped the title above the header on line {rows[start][0]}.")
    header = rows[start][1]
    width = len(header)
    named = max(i for i, name in enumerate(header, 1) if name)
    body = {}
    for line, row in rows[start + 1 :]:
        if row == header or (row[0].startswith("#") and not any(row[1:])):
            continue
        if len(row) != width:
            if len(row) < named or any(row[width:]):
                raise InputError(
                    f"line {line}: {len(row)} fields, but the header has {width}. Give every "
                    "row a field per column, and quote values that hold the separator."
                )
            row = (row + [""] * width)[:width]
        body[line] = row
    for line, row in list(body.items())[:1]:
        if not row[0] and not any(NUMERIC.fullmatch(cell) for cell in row):
            notices.append(f"Skipped the units on line {line}.")
            del body[line]
    # In a long table, "total" on several rows is the name of a series.
    totals = [line for line, row in body.items() if row[0].lower() in TOTALS]
    if totals == [rows[-1][0]]:
        notices.append(f"Skipped the totals on line {totals[0]}.")
        del body[totals[0]]
    if not body:
        raise InputError("the file has no data below its header. It needs at least one row.")
    cells = pd.DataFrame(list(body.values()), index=list(body), columns=header, dtype=object)
    # A separator at either end of each line is not a column.
    return cells.loc[:, [bool(name) or any(cells.iloc[:, i]) for i, name in enumerate(header)]]


def _regularity(text: Delimited) -> int:
    """How many of the first rows split into the same number of fields."""
    try:
        widths = Counter(len(row) for _, row in islice(text.rows(), SAMPLE_ROWS) if len(row) > 1)
    except InputError:  # With the wrong separator, a wide row is one oversized field.
        return 0
    return max(widths.values(), default=0)


def _read_bytes(path: Path) -> bytes:
    size = path.stat().st_size
    if size <= MAX_BYTES:
        parts, total = list[bytes](), 0
        with open_unzipped(path) as file:
            while total <= MAX_BYTES:
                # A plain file comes as one part, which joining does not copy.
                if not (part := file.read(max(size - total, 2**22))):
                    return b"".join(parts)
                parts.append(part)
                total += len(part)
    raise InputError(f"the text is over the limit of {MAX_BYTES:,} bytes. Split it by time.")


def _to_utf8(data: bytes, encoding: str | None) -> bytes:
    encoding = next((name for mark, name in MARKS.items() if data.startswith(mark)), encoding)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    if encoding is not None or not data.isascii():
        try:
            text = data.decode(encoding or "utf-8").replace("\ufeff", "")
            data = unicodedata.normalize("NFC", text).encode()
        except LookupError as error:
            raise InputError(f"--encoding {encoding} is unknown. Try cp1252.") from error
        except UnicodeError as error:
            # Code pages cannot be told apart from a few names, so none is guessed.
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(
                f"line {line} is not {encoding or 'UTF-8'} text. Name the file's encoding, "
                "such as --encoding cp1252 for Western European Windows."
            ) from error
    if b"\0" in data:
        raise InputError("this is not a text table. Save it as CSV, or give its --encoding.")
    return data
