"""Loads and routing from tables, as people save them. See docs/tables.md."""

import os
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from gpuad.core.errors import InputError, listing
from gpuad.io.binary_tables import read_arrays, read_parquet, read_workbook
from gpuad.io.large_text import parse_body
from gpuad.io.layout import Roles, factorize, find_roles, link_column, widen, without_remarks
from gpuad.io.numbers import find_decimal, parse_numbers
from gpuad.io.reading import naming, with_notices
from gpuad.io.text import (
    SAMPLE_ROWS,
    Delimited,
    find_header,
    read_delimited,
    require_header,
    to_cells,
)
from gpuad.io.times import in_zone, parse_times

ARRAYS = (".npy", ".npz")
PARQUET = (".parquet", ".pq")
WORKBOOKS = (".xlsx", ".xlsm")
LARGE_BYTES = 2**18  # Larger text goes to a compiled parser first.


def read_loads(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    layout: str | None = None,
    exact: bool = False,
) -> pd.DataFrame:
    """A table with a row per time, not yet on a regular grid, and a column per series.

    `encoding`, `decimal` ("." or ","), `date_order` ("dmy" or "mdy") and `layout` ("wide" or
    "long") settle what the file leaves open. `timezone` localises naive times and converts others.
    `exact` keeps integer columns as Python ints, for 64-bit counters.
    """
    _require_choice("--decimal", decimal, ".", ",")
    _require_choice("--date-order", date_order, "dmy", "mdy")
    _require_choice("--layout", layout, "wide", "long")
    path, notices = Path(path), list[str]()
    with naming(path):
        cells, roles, separator = _load_columns(path, encoding, decimal, layout, exact, notices)
        values = parse_numbers(cells.iloc[:, roles.values], decimal, separator, exact)
        codes, stamps = factorize(cells.iloc[:, roles.time], " ")
        times = parse_times(stamps, date_order).rename(cells.columns[roles.time[-1]])
        if roles.names:
            table = widen(codes, times, cells.iloc[:, roles.names], values)
        elif layout is None and values.shape[1] == 2 and _names_by_number(codes, values):
            raise InputError(
                f"times repeat, so {values.columns[0]!r} may name the series or be one. "
                "Give --layout long or --layout wide."
            )
        else:
            table = values.set_axis(times[codes])
        _require_names(table.columns, "column")
        if timezone is not None:
            table.index = in_zone(table.index, timezone, notices)
        if not isinstance(table.index, pd.DatetimeIndex):
            if not table.index.is_unique:
                raise InputError("step numbers repeat. Add a time column, or check --layout.")
            table = table.sort_index()
    return with_notices(table, _headed(path, notices))


def read_routing(
    path: str | os.PathLike[str], *, encoding: str | None = None, decimal: str | None = None
) -> pd.DataFrame:
    """A table with a row per link, named in its first column, and a column per flow."""
    _require_choice("--decimal", decimal, ".", ",")
    path, notices = Path(path), list[str]()
    with naming(path):
        if path.suffix.lower() in ARRAYS:
            cells = read_arrays(path, ("routing",), ("links", "link_names"), ("flow_names",))
            return with_notices(cells.astype(float), [])
        cells, separator = _read_table(path, encoding, notices)
        link = link_column(cells.columns)
        flows = [i for i in range(cells.shape[1]) if i != link]
        flows = without_remarks(cells.columns, flows, notices)
        if not flows:
            raise InputError("the header must name a link column and at least one flow.")
        table = parse_numbers(cells.iloc[:, flows], decimal, separator)
        table.index = pd.Index(cells.iloc[:, link].astype(str))
        _require_names(table.index, "link")
        _require_names(table.columns, "column")
    return with_notices(table, _headed(path, notices))


def read_cells(path: str | os.PathLike[str], *, encoding: str | None = None) -> pd.DataFrame:
    """The stripped strings below a table's header, indexed by line number."""
    path, notices = Path(path), list[str]()
    with naming(path):
        cells, _ = _read_table(path, encoding, notices)
    cells = cells.astype(object).where(cells.notna(), "").astype(str)
    return with_notices(cells, _headed(path, notices))


def _read_table(path: Path, encoding: str | None, notices: list[str]) -> tuple[pd.DataFrame, str]:
    """Columns of strings, numbers or times, and the separator if there is one."""
    if path.suffix.lower() in WORKBOOKS:
        return to_cells(read_workbook(path, notices), notices), ""
    if path.suffix.lower() in PARQUET:
        table = read_parquet(path).rename(columns=lambda name: str(name).strip())
        if table.empty:
            raise InputError("the file has no data. It needs at least one row.")
        for i, dtype in enumerate(table.dtypes):
            if dtype.kind not in "biufM":
                column = table.iloc[:, i].astype(object)
                table.isetitem(i, column.where(column.notna(), "").astype(str).str.strip())
        return table, ""
    text = read_delimited(path, encoding)
    return to_cells(list(text.rows()), notices), text.separator


def _load_columns(
    path: Path,
    encoding: str | None,
    decimal: str | None,
    layout: str | None,
    exact: bool,
    notices: list[str],
) -> tuple[pd.DataFrame, Roles, str]:
    suffix = path.suffix.lower()
    if suffix in ARRAYS:
        names = ("links", "link_names", "names", "columns")
        cells = read_arrays(path, ("loads",), ("times", "time"), names).reset_index(names="time")
        return cells, Roles([0], [], list(range(1, cells.shape[1]))), ""
    if suffix in WORKBOOKS + PARQUET:
        cells, separator = _read_table(path, encoding, notices)
    else:
        text = read_delimited(path, encoding)
        separator = text.separator
        if len(text.data) > LARGE_BYTES and (
            quick := _read_quickly(text, decimal, layout, exact, notices)
        ):
            return *quick, separator
        cells = to_cells(list(text.rows()), notices)
    return cells, _find_roles(cells, layout, notices), separator


def _find_roles(cells: pd.DataFrame, layout: str | None, notices: list[str]) -> Roles:
    require_header(cells.columns[0])
    return find_roles(cells.head(SAMPLE_ROWS), layout, notices)


def _names_by_number(time_codes: np.ndarray, values: pd.DataFrame) -> bool:
    """Whether most times come with several different values in the first column."""
    return values.iloc[:, 0].groupby(time_codes).nunique().median() > 1


def _read_quickly(
    text: Delimited, decimal: str | None, layout: str | None, exact: bool, notices: list[str]
) -> tuple[pd.DataFrame, Roles] | None:
    """Learn the form from the first rows. None leaves the file to the careful reader."""
    rows, found = list(islice(text.rows(), SAMPLE_ROWS)), list[str]()
    sample = to_cells(rows, found)
    header_line, header = rows[find_header(rows)]
    roles = _find_roles(sample, layout, found)
    if len(header) != sample.shape[1] or len(sample) < len(rows) - find_header(rows) - 1:
        return None
    try:
        mark = decimal or find_decimal(sample.values[:, roles.values].flat, text.separator)
    except InputError:  # A later row may settle it.
        return None
    if text.separator == ";" and not decimal and mark == "." and not _has_point(sample, roles):
        mark = ","  # So that a later 1.234 is not taken for a fraction unchecked.
    body = parse_body(text, header_line, len(header), roles, mark, exact)
    if body is None:
        return None
    notices.extend(found)
    return body.set_axis(header, axis=1), roles


def _has_point(sample: pd.DataFrame, roles: Roles) -> bool:
    return any("." in cell for cell in sample.values[:, roles.values].flat)


def _require_choice(flag: str, value: str | None, *choices: str) -> None:
    if value is not None and value not in choices:
        raise InputError(f"{flag} must be {' or '.join(map(repr, choices))}, not {value!r}.")


def _require_names(names: pd.Index, kind: str) -> None:
    if "" in names:
        raise InputError(f"a {kind} has values but no name. Name it or remove it.")
    if not names.is_unique:
        repeated = listing(names[names.duplicated()].unique())
        raise InputError(f"more than one {kind} is named {repeated}. Give each its own name.")


def _headed(path: Path, notices: list[str]) -> list[str]:
    return [f"{path.name}: {notice}" for notice in notices]
