"""What `rrdtool fetch` prints, and `rrdtool xport` as JSON or XML."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from gpuad.core.errors import InputError
from gpuad.io.decoding import to_utf8
from gpuad.io.files import read_whole
from gpuad.io.head import Head
from gpuad.io.json_files import MAX_BYTES, expecting, read_values
from gpuad.io.measurements.labelled import Labelled, gather
from gpuad.io.options import Options
from gpuad.io.settling import Found
from gpuad.io.xml import parse_xml

_FETCHED_ROW = re.compile(r"\d{9,10}: +\S.*")

Rows = tuple[list[str], list[float], list[list[Any]]]  # names, seconds and values


def recognise(head: Head) -> bool:
    is_fetch = len(head.lines) > 1 and bool(_FETCHED_ROW.fullmatch(head.lines[1]))
    is_xml = head.text.startswith("<") and "<xport>" in head.text[:300]
    return is_fetch or is_xml or {"meta", "legend", "step"} <= head.keys


def read(path: Path, options: Options) -> Found:
    head, notices = Head.of(path, options.encoding), list[str]()
    with expecting("export of rrdtool"):
        if head.is_json:
            (document,) = read_values(path, options.encoding, notices)
            names, seconds, rows = _from_json(document)
        elif head.text.startswith("<"):
            names, seconds, rows = _from_xml(path)
        else:
            text = to_utf8(read_whole(path, MAX_BYTES), options.encoding, notices)
            names, seconds, rows = _fetched(text.decode())
        if any(len(row) != len(names) for row in rows):
            raise InputError(f"a row does not have {len(names)} values. Export it again.")
        if len(set(names)) < len(names) or "" in names:
            names = [f"{name}#{place}" for place, name in enumerate(names, 1)]
        # The step that has not ended yet is always unknown.
        while rows and all(str(cell).lower() in ("none", "nan", "-nan") for cell in rows[-1]):
            del rows[-1], seconds[-1]
        series = [Labelled({}, seconds, values) for values in zip(*rows, strict=True)]
        return replace(gather(series, notices, names), unit=None)


def _fetched(text: str) -> Rows:
    header, *rows = (line.replace(",", ".").split() for line in text.splitlines() if line.strip())
    return header, [float(row[0].rstrip(":")) for row in rows], [row[1:] for row in rows]


def _from_json(document: dict[str, Any]) -> Rows:
    meta, rows = document["meta"], list(document["data"])
    names = [str(name).strip() for name in meta["legend"]]
    if rows and len(rows[0]) == len(names) + 1:  # --showtime
        return names, [float(row[0]) for row in rows], [row[1:] for row in rows]
    return names, [meta["start"] + k * meta["step"] for k in range(len(rows))], rows


def _from_xml(path: Path) -> Rows:
    root = parse_xml(read_whole(path, MAX_BYTES), path)
    names = [(entry.text or "").strip() for entry in root.iterfind("meta/legend/entry")]
    start, step = (float(root.findtext(f"meta/{name}", "")) for name in ("start", "step"))
    rows = root.findall("data/row")
    seconds = [float(row.findtext("t") or start + k * step) for k, row in enumerate(rows)]
    return names, seconds, [[cell.text for cell in row if cell.tag != "t"] for row in rows]
