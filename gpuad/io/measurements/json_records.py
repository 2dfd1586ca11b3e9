"""JSON that holds a table: records, rows under a list of names, or lists by column."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gpuad.core.errors import UnknownFormat, listing
from gpuad.core.timegrid import require_size
from gpuad.io.head import Head
from gpuad.io.json_files import expecting, read_values
from gpuad.io.options import Options
from gpuad.io.settling import Found
from gpuad.io.tables.cells import Column, Table
from gpuad.io.tables.loads import series_in
from gpuad.io.tables.text import require_width

MAX_DEPTH = 6
MAX_CELLS = 50_000_000

Record = dict[str, Any]


def recognise(head: Head) -> bool:
    return head.is_json


def read(path: Path, options: Options) -> Found:
    notices = list[str]()
    values = read_values(path, options.encoding, notices)
    with expecting("table in JSON"):
        records = [record for value in values for record in _records(value, 0)]
    names = list(dict.fromkeys(name for record in records for name in record))
    if len(records) < 2 or len(names) < 2:
        keys = listing(map(repr, values[0])) if values and isinstance(values[0], dict) else ""
        raise UnknownFormat(
            f"this JSON has no list of records{keys and f', only the keys {keys}'}."
        )
    require_width(len(names))
    require_size(len(records), len(names), MAX_CELLS)
    cells = ([_text(record.get(name)) for record in records] for name in names)
    columns = [
        Column(name, np.array(each, object)) for name, each in zip(names, cells, strict=True)
    ]
    return series_in(Table(columns), options, notices)


def _records(value: Any, depth: int) -> Iterator[Record]:
    """Flat records. What stands beside a list of them, such as a name, goes into each."""
    if depth > MAX_DEPTH:
        return
    if isinstance(value, list):
        if value and isinstance(value[0], list) and all(isinstance(name, str) for name in value[0]):
            yield from (dict(zip(value[0], row, strict=True)) for row in value[1:])
        else:
            yield from (record for item in value for record in _records(item, depth + 1))
    elif isinstance(value, dict):
        flat = dict(_flattened(value, "", 0))
        lists = {name: each for name, each in flat.items() if isinstance(each, list) and each}
        plain = {name: each for name, each in flat.items() if not isinstance(each, list)}
        rows = _rows_in(lists, depth) if lists else None
        # What wraps the whole file describes the query, and not a series.
        yield from [plain] if rows is None else ((plain if depth else {}) | row for row in rows)


def _rows_in(lists: dict[str, list[Any]], depth: int) -> list[Record] | None:
    longest = max(lists.values(), key=len)
    nested = max(
        (x for x in lists.values() if isinstance(x[0], dict | list)), key=len, default=None
    )
    if nested is None:
        columns = {name: each for name, each in lists.items() if len(each) == len(longest)}
        rows = zip(*columns.values(), strict=True)
        return [dict(zip(columns, row, strict=True)) for row in rows] if len(columns) > 1 else None
    if isinstance(nested[0], dict):
        return list(_records(nested, depth + 1))
    fitting = (
        each for each in lists.values() if len(each) == len(nested[0]) and each is not nested
    )
    names = next((each for each in fitting if isinstance(each[0], str)), None)
    if names is None and len(nested[0]) != 2:
        return None
    records = [dict(zip(map(str, names or ("time", "value")), row, strict=True)) for row in nested]
    index = lists.get("index", [])  # pandas' "split"
    return [{"index": i} | r for i, r in zip(index, records, strict=True)] if index else records


def _flattened(value: Record, prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
    for key, inner in value.items():
        if isinstance(inner, dict) and depth < MAX_DEPTH:
            yield from _flattened(inner, f"{prefix}{key}.", depth + 1)
        else:
            yield prefix + key, inner


def _text(value: Any) -> str:
    return "" if value is None else str(value).strip().encode(errors="replace").decode()
