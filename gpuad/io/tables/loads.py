"""Loads from a table."""

import os
from datetime import timedelta
from pathlib import Path

import pandas as pd

from gpuad.core.errors import InputError
from gpuad.io.files import naming
from gpuad.io.options import Names, Options
from gpuad.io.settling import Found, settle
from gpuad.io.tables.cells import Table
from gpuad.io.tables.header import NO_DATA
from gpuad.io.tables.opening import open_table
from gpuad.io.tables.reader import TableReader


def read_loads(
    path: str | os.PathLike[str],
    *,
    time: Names = None,
    series: Names = None,
    value: Names = None,
    step: str | timedelta | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    layout: str | None = None,
    exact: bool = False,
) -> pd.DataFrame:
    """A table with a row per time and a column per series.

    The arguments are those of `read_measurements`. Rows stay as they are written, unless `step`
    is given or the series are polled at different moments. `exact` keeps whole numbers as Python
    ints, and each poll at its own time, for `counter_rates`.
    """
    options = Options(
        time,
        series,
        value,
        layout,
        step,
        counters=False,
        encoding=encoding,
        decimal=decimal,
        date_order=date_order,
        timezone=timezone,
    )
    with naming(path):
        return settle(read_table(Path(path), options, exact), options, Path(path).name, exact)


def read_table(path: Path, options: Options, exact: bool = False) -> Found:
    notices = list[str]()
    return series_in(open_table(path, options.encoding, notices), options, notices, exact)


def series_in(table: Table, options: Options, notices: list[str], exact: bool = False) -> Found:
    """What a table holds, with the `notices` so far and its own."""
    reader = TableReader(options, exact or bool(options.counters))
    if (series := reader.read(table, notices)) is None:
        raise InputError(NO_DATA)
    return Found(series, reader.values.unit, notices + reader.losses(), reader.description)
