"""Large text through a compiled parser: pyarrow's if installed, or else pandas'."""

import csv
import io
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from gpuad.core.errors import InputError, import_extra
from gpuad.io.tables.cells import Column, Table
from gpuad.io.tables.header import Header, footer
from gpuad.io.tables.numbers import MISSING, marks_of
from gpuad.io.tables.text import Delimited

# Arrow's cost for each column outweighs its speed in a table as wide as this.
MAX_ARROW_COLUMNS = 20_000
FOOTER_BYTES = 2**12
_FRACTION = re.compile(r"-?\d{1,12}\.(\d\d?|\d{4,})(e[-+]?\d+)?")


def parse_quickly(text: Delimited, notices: list[str]) -> Table | None:
    """The cells as text. None leaves the file to `header.to_table`."""
    rows, found = text.first_rows(), list[str]()
    header = Header.find(rows, found)
    width = len(header.names)
    is_even = all(len(row) == width or header.passes_over(row) for _, row in rows[header.end :])
    if text.separator == " " or width > MAX_ARROW_COLUMNS or not is_even:
        return None
    if re.search(rb'[,;|\t] +"', text.data[: 2**16]):  # Only our own parser sees such quotes.
        return None
    ends = islice(re.finditer(rb"\r\n|\r|\n", text.data), header.last_line - 1, None)
    if (end := next(ends, None)) is None:
        return None
    start, stop = end.end(), _without_footer(text, header, found)
    try:
        if find_spec("pyarrow"):
            cells = _with_pyarrow(text, start, stop, header, rows[-1][1])
        else:
            cells = _with_pandas(text, start, stop, header)
    except InputError:
        raise
    except ValueError:
        return None
    columns = [Column(name, each) for name, each in zip(header.names, cells, strict=True)]
    notices += found
    return Table(columns, _line_finder(text, header, len(cells[0])), text.separator, header.units)


def _without_footer(text: Delimited, header: Header, notices: list[str]) -> int:
    """Where the measurements end."""
    stop = len(text.data)
    first = text.data.find(b"\n", max(stop - FOOTER_BYTES, 0), stop) + 1
    lines = text.data[first:].splitlines(keepends=True) if first else []
    while len(lines) > 2:
        rows = list(Delimited(b"".join(lines), text.separator).rows())
        if lines[-1].strip(b" \r\n" + text.separator.encode()):
            if not (len(rows) > 1 and (what := footer(rows, header))):
                break
            notices.append(f"Skipped the {what} at the end.")
        stop -= len(lines.pop())
    return stop


def _line_finder(text: Delimited, header: Header, count: int) -> Callable[[int], int]:
    @cache
    def has_a_row_a_line() -> bool:
        return bytes(text.data).count(b"\n") - header.last_line in (count, count - 1)

    @cache
    def line_of(row: int) -> int:
        if has_a_row_a_line():
            return header.last_line + 1 + row
        body = (
            each for each in islice(text.rows(), header.end, None) if not _is_odd(each[1], header)
        )
        return next(islice(body, row, None), (0,))[0]

    return line_of


def _is_odd(row: list[str], header: Header) -> bool:
    return len(row) != len(header.names)


def _with_pyarrow(
    text: Delimited, start: int, stop: int, header: Header, row: list[str]
) -> list[Any]:
    arrow, arrow_csv = import_extra("pyarrow", "formats"), import_extra("pyarrow.csv", "formats")
    names, misfits = [str(i) for i in range(len(header.names))], list[str]()

    def on_misfit(row: Any) -> str:
        cells = [
            cell.strip() for cell in next(csv.reader([row.text], delimiter=text.separator), [])
        ]
        if not any(cells) or header.passes_over(cells):
            return "skip"
        misfits.append(row.text)
        return "error"

    # Times and names repeat, and are numbered soonest while they are parsed.
    coded = arrow.dictionary(arrow.int32(), arrow.string())
    types = dict.fromkeys(names, arrow.string())
    types |= {
        name: coded for name, cell in zip(names[:20], row, strict=False) if not marks_of(cell)
    }
    quoted = text.data.find(b'"', 0) >= 0

    def parse(types: dict[str, Any]) -> list[Any]:
        table = arrow_csv.read_csv(
            arrow.py_buffer(text.data)[start:stop],
            arrow_csv.ReadOptions(column_names=names, block_size=max(2**21, 4096 * len(names))),
            arrow_csv.ParseOptions(
                delimiter=text.separator,
                quote_char=quoted and '"',
                newlines_in_values=quoted,
                invalid_row_handler=on_misfit,
            ),
            arrow_csv.ConvertOptions(column_types=types, null_values=MISSING, check_utf8=False),
        )
        return [_floats(each) if each.type == "double" else each for each in table.columns]

    # A plain fraction shows the decimal mark, and is no name. Most such columns hold nothing else.
    plain = (name for name, cell in zip(names, row, strict=False) if _FRACTION.fullmatch(cell))
    if fractions := dict.fromkeys(plain, arrow.float64()):
        with suppress(ValueError):
            return parse(types | fractions)
    try:
        return parse(types)
    except ValueError:
        if misfits:
            _refuse_misfit(text, header)
        raise


def _floats(column: Any) -> np.ndarray:
    """In NumPy's own memory: Arrow's is read-only, and would be copied once more."""
    parts = (chunk.to_numpy(zero_copy_only=False) for chunk in column.chunks)
    return np.concatenate([np.zeros(0), *parts])


def _refuse_misfit(text: Delimited, header: Header) -> None:
    """Without holding every cell, as the careful reader would."""
    for line, row in islice(text.rows(), header.end, None):
        if not header.passes_over(row) and header.fit(row, text.separator) is None:
            raise InputError(header.misfit(line, row))


def _with_pandas(text: Delimited, start: int, stop: int, header: Header) -> list[Any]:
    data, width = text.data[start:stop], len(header.names)
    body = pd.read_csv(
        io.BytesIO(data),
        sep=text.separator,
        header=None,
        skipinitialspace=True,
        dtype=object,
        na_filter=False,
    )
    # pandas pads short rows silently.
    if body.shape[1] != width or data.count(text.separator.encode()) != len(body) * (width - 1):
        raise ValueError("Rows differ in length.")
    return [body[i].to_numpy() for i in range(width)]
