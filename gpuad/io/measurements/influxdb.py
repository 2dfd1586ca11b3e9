"""InfluxDB: Flux's CSV, with annotations or without, and the JSON answer to InfluxQL."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gpuad.core.errors import InputError
from gpuad.io.head import Head
from gpuad.io.json_files import expecting, read_values
from gpuad.io.measurements.labelled import METRIC, names_from_labels
from gpuad.io.options import Options
from gpuad.io.settling import Found
from gpuad.io.tables.cells import Column, Table
from gpuad.io.tables.loads import series_in
from gpuad.io.tables.numbers import marks_of
from gpuad.io.tables.text import Row, read_delimited

_OF_THE_QUERY = ("", "result", "table", "_start", "_stop", "_time")
_NUMERIC_TYPES = ("double", "long", "unsignedLong")

Point = tuple[tuple[tuple[str, str], ...], Any, Any]  # labels, time and value


def recognise(head: Head) -> bool:
    if head.is_json:
        return {"results", "statementid"} <= head.keys or {
            "results",
            "series",
            "columns",
        } <= head.keys
    has_time = any(re.search(r"\b_time\b", line) for line in head.lines)
    is_flux = has_time and head.has({"table", "field"}, {"time"})
    return is_flux or any(line.startswith(("#datatype,", "#group,")) for line in head.lines)


def read(path: Path, options: Options) -> Found:
    notices, separator = list[str](), ""
    with expecting("InfluxDB answer"):
        if Head.of(path, options.encoding).is_json:
            points = list(_influxql_points(read_values(path, options.encoding, notices)))
        else:
            text = read_delimited(path, options.encoding, notices)
            points, separator = list(_flux_points(text.rows(), notices)), text.separator
    if not points:
        raise InputError("it holds no numbers with a time. Check the query and its time range.")
    keys = list(dict.fromkeys(labels for labels, _, _ in points))
    names = dict(zip(keys, names_from_labels([dict(key) for key in keys]), strict=True))
    cells = np.array([(names[key], str(time), str(value)) for key, time, value in points], object)
    columns = [Column(name, cells[:, i]) for i, name in enumerate(("series", "time", "value"))]
    roles = replace(options, time="time", series="series", value="value", layout=None)
    return replace(series_in(Table(columns, separator=separator), roles, notices), description="")


def _flux_points(rows: Iterator[Row], notices: list[str]) -> Iterator[Point]:
    """Each table of an answer may have its own annotations and header."""
    header, types, fields = list[str](), dict[int, str](), dict[int, bool]()
    skipped: dict[str, None] = {}
    for line, row in rows:
        if row[0].startswith("#"):
            header = []
            types = dict(enumerate(row)) if row[0] == "#datatype" else types
        elif "_time" in row or (not header and "error" in row):
            header, fields = row, {}
        elif header and "_time" not in header:
            raise InputError(f"the query failed ({row[header.index('error')]}). Correct it.")
        elif header:
            if len(row) != len(header):
                raise InputError(
                    f"line {line}: {len(row)} fields, but the header has {len(header)}."
                )
            own = {i: name for i, name in enumerate(header) if name not in _OF_THE_QUERY}
            # After pivot(), each field has a column of its own.
            fields = fields or {
                i: _is_field(name, header, types.get(i), row[i]) for i, name in own.items()
            }
            tags = {
                METRIC if name == "_field" else name: row[i]
                for i, name in own.items()
                if not fields[i]
            }
            for i in (i for i in own if fields[i]):
                labels = tags if own[i] == "_value" else tags | {METRIC: own[i]}
                if types.get(i, "double") in _NUMERIC_TYPES:
                    yield tuple(labels.items()), row[header.index("_time")], row[i]
                else:
                    skipped[labels.get(METRIC, "")] = None
    notices += [f"Ignored the field {name!r}, which is not numeric." for name in skipped]


def _is_field(name: str, header: list[str], kind: str | None, cell: str) -> bool:
    if "_value" in header:
        return name == "_value"
    return kind in _NUMERIC_TYPES if kind else not cell or bool(marks_of(cell))


def _influxql_points(answers: list[Any]) -> Iterator[Point]:
    for result in (result for answer in answers for result in answer["results"]):
        if "error" in result:
            raise InputError(f"the query failed ({result['error']}). Correct it.")
        for series in result.get("series", ()):
            tags = {"_measurement": str(series.get("name", ""))}
            tags |= {str(key): str(value) for key, value in series.get("tags", {}).items()}
            for row in series["values"]:
                cells = dict(zip(map(str, series["columns"]), row, strict=True))
                time = cells.pop("time")
                own = tags | {name: cell for name, cell in cells.items() if isinstance(cell, str)}
                for name, cell in cells.items():
                    if type(cell) in (int, float):
                        yield (*own.items(), (METRIC, name)), time, cell
