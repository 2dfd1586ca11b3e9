"""Cacti's CSV export: rows of keys and values, in any language, and then a table."""

import re
from dataclasses import replace
from pathlib import Path

from gpuad.core.errors import InputError
from gpuad.io.head import Head
from gpuad.io.options import Options
from gpuad.io.settling import Found
from gpuad.io.tables.header import to_table
from gpuad.io.tables.loads import series_in
from gpuad.io.tables.text import read_delimited
from gpuad.io.tables.times import looks_like_date
from gpuad.io.units import parse_unit

# Two rows each: the title and the axis' label, the start and the end, the step and the count.
_KEY = r"[^\d,;\t]+[,;\t]"
_PATTERNS = [re.compile(_KEY + value) for value in (".*", r"\W?\d[^a-z]{12,}", r"\W?\d+\W*")]
FIXED_ROWS = 6


def recognise(head: Head) -> bool:
    lines = head.lines[:FIXED_ROWS]
    return len(lines) == FIXED_ROWS and all(
        _PATTERNS[place // 2].fullmatch(line[:300]) for place, line in enumerate(lines)
    )


def read(path: Path, options: Options) -> Found:
    notices = list[str]()
    text = read_delimited(path, options.encoding, notices)
    rows = list(text.rows())
    dated = (i for i in range(FIXED_ROWS + 1, len(rows)) if looks_like_date(rows[i][1][0]))
    if (first := next(dated, None)) is None:
        raise InputError("the Cacti export has no rows. Check the graph's time range.")
    # A graph may draw one source twice, as an area and as a line, or leave its legend empty.
    line, names = rows[first - 1]
    names = [
        name if name and names.count(name) == 1 else f"{name}#{i}" for i, name in enumerate(names)
    ]
    table = to_table([(line, ["time", *names[1:]]), *rows[first:]], text.separator, notices)
    found = series_in(table, replace(options, layout="wide"), notices)
    unit = parse_unit("".join(rows[1][1][1:2]))
    # The label is of the axis, whose prefix the values do not have.
    return replace(found, unit=unit.base if unit and unit.factor == 1 else found.unit)
