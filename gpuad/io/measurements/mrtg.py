"""MRTG's log: bytes a second, newest first, on a step that grows with age."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from gpuad.io.files import read_whole
from gpuad.io.head import Head
from gpuad.io.json_files import MAX_BYTES, expecting
from gpuad.io.measurements.labelled import Labelled, gather
from gpuad.io.options import Options
from gpuad.io.settling import Found

_COUNTERS = re.compile(r"\d{9,10}( -?\d+){2}")
_RATES = re.compile(r"\d{9,10}( \d+){4}")


def recognise(head: Head) -> bool:
    lines = head.lines
    return len(lines) > 2 and bool(_COUNTERS.fullmatch(lines[0]) and _RATES.fullmatch(lines[1]))


def read(path: Path, options: Options) -> Found:
    with expecting("MRTG log"):
        lines = read_whole(path, MAX_BYTES).strip().splitlines()[1:]
        rows = np.array([line.split() for line in lines if line.strip()]).astype(float)
        gaps = -np.diff(rows[:, 0])
        step = np.median(gaps[:9])
        # The newest rows are those of the last polls, between the steps.
        on_a_step = (rows[:, 0] - rows[min(4, len(rows) - 1), 0]) % max(step, 1) == 0
        fine = np.append(True, np.cumsum(gaps > 1.5 * step) == 0)
        rows = rows[fine & on_a_step][::-1]
        rows = rows[np.argmax(rows[:, 1:].any(axis=1)) :]  # A new log is filled with zeros.
        notices = [] if fine.all() else [f"Left out {(~fine).sum():,} older rows, on longer steps."]
        series = [Labelled({}, rows[:, 0], rows[:, column]) for column in (1, 2)]
        return replace(gather(series, notices, ["in", "out"]), unit="B/s")
