"""Tables that are not over time: a routing, a graph, a list of links."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from gpuad.core.errors import InputError
from gpuad.io.files import headed, naming, with_notices
from gpuad.io.options import Options
from gpuad.io.tables.binary import read_arrays
from gpuad.io.tables.headings import REMARK, ROW_NUMBER, heading
from gpuad.io.tables.numbers import find_decimal, parse_numbers
from gpuad.io.tables.opening import ARRAYS, open_table
from gpuad.io.tables.reader import require_names
from gpuad.io.units import split_unit


def read_routing(
    path: str | os.PathLike[str], *, encoding: str | None = None, decimal: str | None = None
) -> pd.DataFrame:
    """A table with a row per link, named in its first column, and a column per flow."""
    Options(decimal=decimal)
    path, notices = Path(path), list[str]()
    with naming(path):
        if path.suffix.lower() in ARRAYS:
            cells = read_arrays(path, ("routing",), ("links", "link_names"), ("flow_names",))
            return with_notices(cells.astype(float), [])
        table = open_table(path, encoding, notices)
        columns = [column for column in table.columns if column.name or column.sample]
        link = next((column for column in columns if heading(column.name) == "link"), columns[0])
        unused = REMARK if link is columns[0] else REMARK | ROW_NUMBER
        flows = [column for column in columns if column is not link]
        notices += [f"Ignored the column {c.name!r}." for c in flows if heading(c.name) in unused]
        if not (flows := [column for column in flows if heading(column.name) not in unused]):
            raise InputError("the header must name a link column and at least one flow.")
        mark = decimal or find_decimal(flows, table.separator) or "."
        shares = np.empty((len(table), len(flows)))
        for place, column in enumerate(flows):
            numbers = parse_numbers(column, mark)
            rows = [row for unit, each in numbers.units.items() if unit.text != "%" for row in each]
            for row in [*numbers.bad, *rows][:1]:
                raise InputError(
                    f"line {table.line_of(row)}, column {column.name!r}: "
                    f"{str(column.cells[row])!r} is not a number with the decimal mark {mark!r}. "
                    "Give the share of the flow on the link, such as 0, 0.5 or 1."
                )
            shares[:, place] = numbers.values
            for rows in numbers.units.values():
                shares[rows, place] /= 100
        codes, names = link.labels
        links = pd.Index([split_unit(str(name))[0] for name in names])[codes]
        flow_names = require_names(pd.Index([column.name for column in flows]), "column")
        frame = pd.DataFrame(shares, require_names(links, "link"), flow_names, copy=False)
    return with_notices(frame, headed(path.name, notices))


def read_cells(path: str | os.PathLike[str], *, encoding: str | None = None) -> pd.DataFrame:
    """The stripped strings below a table's header, indexed by line number."""
    path, notices = Path(path), list[str]()
    with naming(path):
        table = open_table(path, encoding, notices)
    columns = [column for column in table.columns if column.name or column.sample]
    labels = (column.labels for column in columns)
    cells = {
        i: np.asarray(texts.astype(str).fillna(""))[codes]
        for i, (codes, texts) in enumerate(labels)
    }
    frame = pd.DataFrame(cells, [table.line_of(row) for row in range(len(table))])
    frame.columns = [column.name for column in columns]
    return with_notices(frame, headed(path.name, notices))
