"""The text of a flow export as a stream of small tables, with the file's own column names."""

import csv
import io
import json
import re
from collections.abc import Callable, Iterator
from typing import Any, TextIO

import pandas as pd

from gpuad.core.errors import InputError
from gpuad.io.decoding import tidy
from gpuad.io.measurements.flows.dialect import Dialect
from gpuad.io.tables.header import TOTALS
from gpuad.io.tables.headings import heading

CHUNK_BYTES = 2**21
MAX_LINE_BYTES = 2**16
MAX_TITLE_LINES = 12

_NFDUMP_REMARKS = ("Summary", "No matching flows")
_NFDUMP_TOTALS = re.compile(r"\W*flows\W+bytes\W+packets\W+avg_bps")
_BETWEEN_OBJECTS = re.compile(r"[\s,\[\]]*")

Wanted = Callable[[str], bool]


def text_chunks(file: TextIO, dialect: Dialect, wanted: Wanted) -> Iterator[pd.DataFrame]:
    """Yield the `wanted` columns, indexed by line number. `attrs["columns"]` lists them all."""
    header, separator, names = "", "", list[str]()
    for lines in _line_batches(file):
        records = {}
        for number, line in lines:
            if not header and (header := _as_header(line, number, dialect)):
                separator = max(
                    "\t,;| ", key=lambda mark: (mark != " " and header.count(mark), mark in header)
                )
                names = _split(header, separator)
            if not header or line[0] == "#" or line == header or not line.strip(separator + '" '):
                continue
            is_plain = line[0].isdigit() and '"' not in line and 3 * separator not in line
            if not is_plain or line.count(separator) != len(names) - 1:
                cells = _split(line, separator)
                if cells == names or _is_remark(cells):
                    continue
                line = _mended(cells, len(names), number, separator)
            records[number] = line
        if records:
            yield _parse(records, names, separator, wanted)


def json_chunks(file: TextIO, wanted: Wanted) -> Iterator[pd.DataFrame]:
    """The same of JSON objects, one after another or in a list."""
    decoder, text, line = json.JSONDecoder(), "", 1
    while True:
        block = tidy(file.read(CHUNK_BYTES))
        text, place, records, lines = text + block, 0, list[dict[str, Any]](), list[int]()
        while True:
            start = _BETWEEN_OBJECTS.match(text, place).end()  # type: ignore[union-attr]
            line, place = line + text.count("\n", place, start), start
            try:
                record, place = decoder.raw_decode(text, start)
            except (ValueError, RecursionError):
                record = None
            if not isinstance(record, dict):
                break
            records.append(record)
            lines.append(line)
            line += text.count("\n", start, place)
        text = text[start:]
        if text and (not block or len(text) > MAX_LINE_BYTES):
            raise InputError(f"line {line:,} is not a whole JSON object. Remove the line.")
        if records:
            names = sorted(set().union(*records))
            columns = {
                name: [_scalar(record.get(name)) for record in records]
                for name in filter(wanted, names)
            }
            chunk = pd.DataFrame(columns, lines, dtype=object)
            chunk.attrs["columns"] = names
            yield chunk
        if not block:
            return


def _scalar(value: Any) -> Any:
    return str(value)[:40] if isinstance(value, list | dict) else value


def _line_batches(file: TextIO) -> Iterator[list[tuple[int, str]]]:
    """Numbered lines, without blanks and nfdump's footer."""
    number, after_totals = 0, False
    while block := file.read(CHUNK_BYTES):
        block += file.readline(MAX_LINE_BYTES + 1)
        batch = []
        for line in tidy(block).removesuffix("\n").split("\n"):
            number += 1
            if len(line) > MAX_LINE_BYTES:
                raise InputError(
                    f"line {number:,} is over {MAX_LINE_BYTES:,} bytes. Give one flow on each line."
                )
            line = line.strip(" ")
            if not line or line in _NFDUMP_REMARKS:
                continue
            is_totals = "avg_bps" in line and bool(_NFDUMP_TOTALS.match(line))
            if not (is_totals or after_totals):
                batch.append((number, line))
            after_totals = is_totals
        if batch:
            yield batch


def _as_header(line: str, number: int, dialect: Dialect) -> str:
    """The line if it names the fields, the dialect's own header if it is a record, or else ""."""
    line = re.sub(r"^#fields.", "", line)
    fields = {dialect.field(name) for name in re.split(r"[\t,;| ]", line)}
    if len(fields & set(dialect.spellings)) > 1:
        return line
    if number > MAX_TITLE_LINES:
        raise InputError("no line names the fields. Export the records with their header.")
    return dialect.header if dialect.header and line[0].isdigit() else ""


def _split(line: str, separator: str) -> list[str]:
    try:
        (cells,) = csv.reader([line], delimiter=separator, skipinitialspace=True)
    except csv.Error as error:
        raise InputError(f"a line is not CSV ({error}). Export it again.") from error
    return [cell.strip() for cell in cells]


def _is_remark(cells: list[str]) -> bool:
    """Totals, units, or a footer that a spreadsheet has padded."""
    has_digits = any(map(str.isdigit, "".join(cells)))
    is_sparse = sum(map(bool, cells)) <= max(1, len(cells) // 5)
    return heading(cells[0]) in TOTALS or is_sparse or not has_digits


def _mended(cells: list[str], width: int, number: int, separator: str) -> str:
    if len(cells) < width or any(cells[width:]):
        raise InputError(
            f"line {number:,} has {len(cells)} fields, but the header has {width}. Remove the "
            "line, or export again."
        )
    return separator.join('"' + cell.replace('"', '""') + '"' for cell in cells[:width])


def _parse(
    records: dict[int, str], names: list[str], separator: str, wanted: Wanted
) -> pd.DataFrame:
    positions = [position for position, name in enumerate(names) if wanted(name)] or [0]
    try:
        chunk = pd.read_csv(
            io.StringIO("\n".join(records.values())),
            sep=separator,
            header=None,
            usecols=positions,
            dtype=object,
            na_filter=False,
            skipinitialspace=True,
        ).set_axis(list(records))
    except ValueError as error:
        raise InputError(f"the records are not CSV ({error}). Export them again.") from error
    chunk.columns = [names[position] for position in positions]
    chunk.attrs["columns"] = names
    return chunk
