"""Grafana's data frames, from /api/ds/query or a panel's inspector. Its CSV is a plain table."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from gpuad.core.errors import InputError
from gpuad.core.text import shortened
from gpuad.io.head import Head
from gpuad.io.json_files import expecting, read_values
from gpuad.io.measurements.labelled import METRIC, Labelled, gather
from gpuad.io.options import Options
from gpuad.io.settling import Found

_UNITS = {"bps": "bit/s", "binbps": "bit/s", "Bps": "B/s", "binBps": "B/s", "pps": "pps"}


def recognise(head: Head) -> bool:
    return {"schema", "fields", "type"} <= head.keys and bool(
        head.keys & {"refid", "typeinfo", "values"}
    )


def read(path: Path, options: Options) -> Found:
    notices, series, units = list[str](), list[Labelled](), set[str | None]()
    with expecting("Grafana data frame"):
        for frame in _frames(read_values(path, options.encoding, notices)):
            fields = list(zip(frame["schema"]["fields"], frame["data"]["values"], strict=True))
            times = [values for field, values in fields if field["type"] == "time"]
            for field, values in (each for each in fields if each[0]["type"] == "number"):
                config, labels = field.get("config", {}), field.get("labels") or {}
                name = config.get("displayNameFromDS") or labels.get(METRIC) or field["name"]
                named = {"frame": frame["schema"].get("name", ""), **labels, METRIC: name}
                series.append(Labelled(named, [time / 1000 for time in times[0]], values))
                units.add(_UNITS.get(config.get("unit")))
        found = gather(series, notices)
    return replace(found, unit=(units.pop() if len(units) == 1 else None) or found.unit)


def _frames(value: Any) -> Iterator[dict[str, Any]]:
    if isinstance(value, dict) and "schema" in value:
        yield value
    elif isinstance(value, dict) and isinstance(error := value.get("error"), str) and error:
        # Its other queries may have answered, and their series would pass for all.
        raise InputError(f"a query failed ({shortened(error, 200)}). Correct it.")
    elif isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from _frames(inner)
