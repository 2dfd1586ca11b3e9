"""Cacti's CSV export: rows of keys and values, in any language, and then a table.

The first are the title and the axis' label, the start and the end, and the step and the count.
"""

import re
from dataclasses import replace
from pathlib import Path

from gpuad.core.errors import InputError
from gpuad.io.head import HEAD_LINES, Head
from gpuad.io.options import Options
from gpuad.io.settling import Found
from gpuad.io.tables.header import to_table
from gpuad.io.tables.loads import series_in
from gpuad.io.tables.text import Delimited, Row, read_delimited
from gpuad.io.tables.times import SERIAL_DAYS, looks_like_date
from gpuad.io.units import parse_unit

# A spreadsheet may have added columns, or moved them.
CELLS_LOOKED_AT = 4
MAX_LINE_CHARACTERS = 300


def recognise(head: Head) -> bool:
    if head.is_json:
        return False
    lines = "\n".join(line[:MAX_LINE_CHARACTERS] for line in head.lines)
    try:
        rows = Delimited.of(lines.encode(errors="replace")).first_rows()
    except InputError:
        return False
    return _start_row(rows) is not None


def read(path: Path, options: Options) -> Found:
    notices = list[str]()
    text = read_delimited(path, options.encoding, notices)
    rows = list(text.rows())
    start = _start_row(rows) or 2
    dated = (i for i in range(start + 5, len(rows)) if _time_in(rows[i]) is not None)
    if (first := next((i for i in dated if _begins_table(rows[i])), None)) is None:
        raise InputError("the Cacti export has no rows. Check the graph's time range.")
    (line, names), time = rows[first - 1], _time_in(rows[first])
    # A graph may draw one source twice, as an area and as a line, or leave its legend empty.
    names = [
        "time" if i == time else name if name and names.count(name) == 1 else f"{name}#{i}"
        for i, name in enumerate(names)
    ]
    table = to_table([(line, names), *rows[first:]], text.separator, notices)
    found = series_in(table, replace(options, layout="wide"), notices)
    unit = next(filter(None, map(parse_unit, rows[start - 1][1][:CELLS_LOOKED_AT])), None)
    # The label is of the axis, whose prefix the values do not have.
    return replace(found, unit=unit.base if unit and unit.factor == 1 else found.unit)


def _start_row(rows: list[Row]) -> int | None:
    """Two rows with a time, between two without and two that count."""
    rows = rows[:HEAD_LINES]
    times = [_time_in(row) for row in rows]
    for start in range(2, len(rows) - 3):
        if (column := times[start]) is None:
            continue
        block = [row[column : column + 1] for _, row in rows[start + 2 : start + 4]]
        counts = all(re.fullmatch(r"\d[\d.,]*", "".join(cell)) for cell in block)
        keys = {row[0 if column else 1] for _, row in rows[start : start + 4] if len(row) > 1}
        named = len(keys) == 4 and not any(re.search(r"\d", key) for key in keys)
        alone = times[start - 2 : start + 3] == [None, None, column, column, None]
        return start if counts and named and alone else None
    return None


def _begins_table(row: Row) -> bool:
    """Unlike a key with a number that could be a day, it has no word before its time."""
    return not any(cell[:1].isalpha() and cell != "NaN" for cell in row[1][: _time_in(row)])


def _time_in(row: Row) -> int | None:
    """The place of its first date, or of a spreadsheet's day."""
    for place, cell in enumerate(row[1][:CELLS_LOOKED_AT]):
        is_day = re.fullmatch(r"\d{5}([.,]\d+)?", cell, re.ASCII)
        if looks_like_date(cell) or (is_day and SERIAL_DAYS[0] <= int(cell[:5]) < SERIAL_DAYS[1]):
            return place
    return None
