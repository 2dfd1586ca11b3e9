"""Graphite's /render, as JSON or as CSV."""

import re
from pathlib import Path

from gpuad.core.errors import InputError
from gpuad.io.head import Head
from gpuad.io.json_files import expecting, read_values
from gpuad.io.measurements.labelled import Labelled, gather
from gpuad.io.options import Options
from gpuad.io.settling import Found
from gpuad.io.tables.header import to_table
from gpuad.io.tables.loads import series_in
from gpuad.io.tables.text import read_delimited

_CSV_ROW = re.compile(r"[^\d,].*,\d{4}-\d\d-\d\d \d\d:\d\d:\d\d,[-+\d.e]*")
# Times in seconds stay below this. Grafana's copy of the format has milliseconds.
LAST_SECOND = 1e11


def recognise(head: Head) -> bool:
    is_csv = len(head.lines) > 2 and all(map(_CSV_ROW.fullmatch, head.lines[:3]))
    return is_csv or (head.text.startswith("[") and "datapoints" in head.keys)


def read(path: Path, options: Options) -> Found:
    notices = list[str]()
    if not Head.of(path, options.encoding).is_json:
        rows = [
            (0, ["series", "time", "value"]),
            *read_delimited(path, options.encoding, notices).rows(),
        ]
        return series_in(to_table(rows, ",", notices), options, notices)
    with expecting("Graphite answer"):
        targets = [one for answer in read_values(path, options.encoding, notices) for one in answer]
        series = [
            Labelled(
                {"target": one["target"]},
                [time / 1000 if time > LAST_SECOND else time for _, time in one["datapoints"]],
                [value for value, _ in one["datapoints"]],
            )
            for one in targets
        ]
        names = [str(one["target"]) for one in targets]
        if len({(name, *one.seconds[:1]) for name, one in zip(names, series, strict=True)}) < len(
            names
        ):
            raise InputError(
                "two targets have the same name. Give each its own, as with aliasByNode."
            )
        return gather(series, notices, names)
