"""VictoriaMetrics' /api/v1/export: a JSON line for each series, or for each part of one."""

from pathlib import Path

from gpuad.io.head import Head
from gpuad.io.json_files import expecting, read_values
from gpuad.io.measurements.labelled import Labelled, gather
from gpuad.io.options import Options
from gpuad.io.settling import Found


def recognise(head: Head) -> bool:
    # The times follow the values, so a long series hides them.
    return head.text.startswith("{") and {"metric", "values"} <= head.keys


def read(path: Path, options: Options) -> Found:
    notices = list[str]()
    with expecting("VictoriaMetrics export"):
        series = [
            Labelled(line["metric"], [time / 1000 for time in line["timestamps"]], line["values"])
            for line in read_values(path, options.encoding, notices)
        ]
        return gather(series, notices)
