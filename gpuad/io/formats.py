"""The table of formats, and the one reader that every command uses."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from gpuad.core.errors import InputError, UnknownFormat
from gpuad.core.text import shortened
from gpuad.io.files import naming, seekable
from gpuad.io.head import Head
from gpuad.io.measurements import (
    cacti,
    grafana,
    graphite,
    influxdb,
    json_records,
    mrtg,
    prometheus,
    research,
    rrdtool,
    victoriametrics,
)
from gpuad.io.measurements.flows import records
from gpuad.io.options import Names, Options
from gpuad.io.settling import Found, settle
from gpuad.io.tables.binary import parquet_files
from gpuad.io.tables.loads import read_table

_ALWAYS = ("encoding", "decimal", "timezone", "unit")
_SERIES = (*_ALWAYS, "counters", "step")
_TABLE = (*_SERIES, "time", "series", "value", "layout", "date_order")
_FLOWS = (*_ALWAYS, "step", "keys", "sampling_rate", "date_order")


class Format(NamedTuple):
    """`flags` are the fields of `Options` that apply."""

    name: str
    recognise: Callable[[Head], bool]
    read: Callable[[Path, Options], Found]
    flags: tuple[str, ...]


def _is_table(head: Head) -> bool:
    return bool(parquet_files(head.path)) if head.path.is_dir() else not _foreign(head)


TABLE = Format("a table", _is_table, read_table, _TABLE)
FLOW_RECORDS = Format("flow records", records.recognise, records.read, _FLOWS)
# The first that recognises a file reads it.
FORMATS = (
    Format("Prometheus", prometheus.recognise, prometheus.read, _SERIES),
    Format("VictoriaMetrics", victoriametrics.recognise, victoriametrics.read, _SERIES),
    Format("InfluxDB", influxdb.recognise, influxdb.read, (*_SERIES, "date_order")),
    Format("Graphite", graphite.recognise, graphite.read, _SERIES),
    Format("Grafana", grafana.recognise, grafana.read, _SERIES),
    Format("rrdtool", rrdtool.recognise, rrdtool.read, _SERIES),
    Format("Cacti", cacti.recognise, cacti.read, (*_SERIES, "value", "date_order")),
    Format("MRTG", mrtg.recognise, mrtg.read, _SERIES),
    FLOW_RECORDS,
    Format("traffic matrices", research.recognise, research.read, (*_ALWAYS, "step")),
    Format("JSON records", json_records.recognise, json_records.read, _TABLE),
    TABLE,
)
_FOREIGN = {
    b"RRD\0": "an RRD file: export it with `rrdtool fetch` or `rrdtool xport --json`",
    b"\x0c\xa5": "an nfcapd file: export it with `nfdump -o csv`",
    b"\xd4\xc3\xb2\xa1": "a packet capture: turn it into flow records first",
    b"\x0a\x0d\x0d\x0a": "a packet capture: turn it into flow records first",
    b"\xd0\xcf\x11\xe0": "an old Excel file: save it as xlsx or CSV",
    b"\x28\xb5\x2f\xfd": "Zstandard data: unpack it first",
    b"SQLite format": "an SQLite database: export a table as CSV",
    b"%PDF": "a PDF document",
    b"\x89PNG": "a picture",
}


def read_measurements(
    path: str | os.PathLike[str],
    *,
    time: Names = None,
    series: Names = None,
    value: Names = None,
    layout: str | None = None,
    step: str | timedelta | None = None,
    counters: bool | None = None,
    unit: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    keys: Names = None,
    sampling_rate: float | None = None,
) -> pd.DataFrame:
    """Read a file of any known format, as the commands do: a row a time, and a column a series.

    Parameters
    ----------
    time, series, value : str or list of str, optional
        The columns of a table that give the time, name the series, and hold the values.
    layout : {"wide", "long"}, optional
        Whether each column is a series, or each row names one.
    step : str or timedelta, optional
        Such as "5min". By default the series' own, and 5 minutes for flow records.
    counters : bool, optional
        Whether the values are running totals, to be turned into rates per second.
    unit : str, optional
        Such as "Mbit/s". Values that state another unit of the same kind are converted.
    encoding, decimal, date_order : str, optional
        Settle what the file leaves open: "cp1250", "." or ",", and "dmy" or "mdy".
    timezone : str, optional
        The zone of times that have none, and of the result.
    keys, sampling_rate : optional
        For flow records; see `read_flow_records`.

    Returns
    -------
    A frame whose `attrs` hold its `unit` if that is known, the `notices` that were raised, and
    in `reading` a line on how it was read.
    """
    options = Options(
        time, series, value, layout, step, counters, unit, encoding, decimal, date_order,
        timezone, keys, sampling_rate,
    )  # fmt: skip
    return read_file(Path(path), options)


def read_file(path: Path, options: Options) -> pd.DataFrame:
    with naming(path), seekable(path) as file:
        head = Head.of(file, options.encoding)
        with explaining(head):
            form = recognise(head)
            found = form.read(file, options)
        found.notices += unused_flags(form, options)
        found.description = found.description or f"Read as {form.name}."
        return settle(found, options, path.name)


def recognise(head: Head) -> Format:
    if form := next((form for form in FORMATS if form.recognise(head)), None):
        return form
    raise UnknownFormat(
        f"this is {_foreign(head) or 'a folder with no Parquet files or traffic matrices'}."
    )


def unused_flags(form: Format, options: Options) -> list[str]:
    return [f"{flag} does not apply to {form.name}." for flag in options.unused(form.flags)]


@contextmanager
def explaining(head: Head) -> Iterator[None]:
    """Add what was seen, and what can be read, to the refusal of an unknown file."""
    try:
        yield
    except UnknownFormat as error:
        is_text = head.lines and b"\0" not in head.text.encode(errors="replace")
        seen = f" It begins with {shortened(head.lines[0], 80)!r}." if is_text else ""
        known = ", ".join(form.name for form in FORMATS[:-1])
        raise InputError(
            f"{error}{seen} gpuad reads tables (text, xlsx, Parquet, npz), and exports: {known}."
        ) from error


def _foreign(head: Head) -> str | None:
    if tag := re.match(r"(?:<[?!][^>]*>\s*)*<([\w:.-]+)[\s>]", head.text[:2000]):
        return "a web page" if tag[1].lower() == "html" else f"XML of <{tag[1][:40]}>"
    if re.match(r'(?:```|//).*\n\s*(?:\[\s*)?\{\s*"', head.text[:2000]):
        return "JSON after a comment or a code fence. Remove those lines"
    return next((what for mark, what in _FOREIGN.items() if head.data.startswith(mark)), None)
