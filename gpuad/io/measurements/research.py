"""Published traffic matrices: Zhang's Abilene files, and TOTEM and SNDlib XML."""

import os
import re
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd

from gpuad.core.errors import InputError, listing
from gpuad.io.documents import decode, read_document
from gpuad.io.files import read_head, with_notices
from gpuad.io.head import Head
from gpuad.io.options import Options
from gpuad.io.settling import Found
from gpuad.io.xml import parse_xml, text_at

UNIT = "Mbit/s"
MAX_CELLS = 200_000_000  # steps x flows
MBPS_PER_UNIT = {
    **{"bps": 1e-6, "kbps": 1e-3, "mbps": 1.0, "gbps": 1e3},
    **{"bitpersec": 1e-6, "kbitpersec": 1e-3, "mbitpersec": 1.0, "gbitpersec": 1e3},
}
STAMP = re.compile(r"(\d{4})-?(\d\d)-?(\d\d)[-_T ]?(\d\d)[-:]?(\d\d)(?:[-:]?(\d\d))?")

# Zhang's files hold bare numbers. Their routers, dates and unit are those of his readme.
ZHANG_NAME = re.compile(r"X(0[1-9]|1\d|2[0-4])(?!\d)", re.IGNORECASE)
ZHANG_NODES = re.findall(
    r"\S+", "ATLA-M5 ATLAng CHINng DNVRng HSTNng IPLSng KSCYng LOSAng NYCMng SNVAng STTLng WASHng"
)
ZHANG_WEEKS = re.findall(
    r"\S+",
    "03-01 03-08 04-02 04-09 04-22 05-01 05-08 05-15 05-22 05-29 06-05 06-12 "
    "06-19 06-26 07-03 07-10 07-17 07-24 07-31 08-07 08-13 08-21 08-28 09-04",
)
ZHANG_COLUMNS = 720  # Each of 144 measurements is followed by four estimates of it.
ZHANG_MBPS_PER_UNIT = 100 * 8 / 300 / 1e6  # 100 bytes in five minutes


def recognise(head: Head) -> bool:
    return is_traffic_matrices(head.path)


def read(path: Path, options: Options) -> Found:
    frame, notices = _read_matrices(path)
    return Found(frame.tz_localize("UTC") if options.timezone else frame, UNIT, notices)


def is_traffic_matrices(path: str | os.PathLike[str]) -> bool:
    """Whether this is a file that `read_traffic_matrices` reads, or a folder with one."""
    try:
        return any(_format_of(file) for file in _files(Path(path)) if file.is_file())
    except InputError:
        return False


def read_traffic_matrices(path: str | os.PathLike[str]) -> pd.DataFrame:
    """A row per time and a column per flow, "A>B", in Mbit/s, from a file or a folder."""
    frame, notices = _read_matrices(Path(path))
    frame.attrs["unit"] = UNIT
    return with_notices(frame, notices)


def _read_matrices(path: Path) -> tuple[pd.DataFrame, list[str]]:
    networks: dict[str, Path] = {}
    columns: dict[str, int] = {}
    rows: dict[datetime, tuple[np.ndarray, np.ndarray]] = {}
    skipped, repeated = [], []
    for file in _files(path):
        kind = _format_of(file)
        if kind is None:
            skipped += [file.name] if ".xml" in file.suffixes or ZHANG_NAME.match(file.name) else []
            continue
        network, times, flows, values = _read_zhang(file) if kind == "zhang" else _read_xml(file)
        networks.setdefault(network, file)
        if len(networks) > 1:
            examples = " and ".join(example.name for example in networks.values())
            raise InputError(f"{path} mixes data sets, as in {examples}. Give each its own folder.")
        places = np.array([columns.setdefault(flow, len(columns)) for flow in flows], np.int32)
        for time, row in zip(times, values, strict=True):
            if time in rows:
                repeated.append(time)
            rows.setdefault(time, (places, row))
        if len(rows) * len(columns) > MAX_CELLS:
            raise InputError(f"{path} holds more than {MAX_CELLS:,} values. Read fewer files.")
    if not columns:
        raise InputError(
            f"{path} holds no traffic. Give Zhang's X01 to X24, or TOTEM or SNDlib demand matrices."
        )
    times = sorted(rows)
    table = np.zeros((len(times), len(columns)))
    for step, time in enumerate(times):
        places, row = rows[time]
        table[step, places] = row
    empty = np.array([not len(rows[time][0]) for time in times])
    table[empty] = np.nan
    frame = pd.DataFrame(table, pd.DatetimeIndex(times, name="time"), list(columns))
    frame = frame[sorted(columns, key=lambda flow: flow.split(">"))]
    findings: dict[str, list] = {
        "Skipped files that are not traffic matrices": skipped,
        "Kept the first of several matrices at": repeated,
        "Matrices with no demands count as missing": list(frame.index[empty]),
    }
    notices = [f"{text}: {listing(items)}." for text, items in findings.items() if items]
    return frame, notices


def _files(path: Path) -> Iterable[Path]:
    if not path.is_dir():
        return [path]
    return sorted(file for file in path.rglob("[!.]*") if file.is_file())


def _format_of(file: Path) -> str | None:
    head = decode(read_head(file)).lstrip()
    if head.startswith("<"):
        # An SNDlib network also lists demands, but they belong to no time.
        timed = "<network" in head and ("<time>" in head or file.name.startswith("demandMatrix"))
        return "xml" if timed or "<TrafficMatrixFile" in head else None
    bare_numbers = re.fullmatch(r"[-+.\deE \t]{1000,}", head.partition("\n")[0].strip())
    return "zhang" if bare_numbers and ZHANG_NAME.match(file.name) else None


def _read_zhang(file: Path) -> tuple[str, list[datetime], list[str], np.ndarray]:
    rows = []
    for number, line in enumerate(decode(read_document(file)).rstrip().splitlines(), start=1):
        fields = line.split()
        if len(fields) != ZHANG_COLUMNS:
            raise InputError(
                f"{file}, line {number}: {len(fields)} values, but Zhang's files have "
                f"{ZHANG_COLUMNS}. The file may be cut short; fetch it again."
            )
        rows.append(_numbers(fields[::5], file))
    start = f"2004-{ZHANG_WEEKS[int(file.name[1:3]) - 1]}"
    times = list(pd.date_range(start, periods=len(rows), freq="5min"))
    flows = [f"{source}>{target}" for source in ZHANG_NODES for target in ZHANG_NODES]
    return "zhang", times, flows, np.array(rows) * ZHANG_MBPS_PER_UNIT


def _read_xml(file: Path) -> tuple[str, list[datetime], list[str], np.ndarray]:
    root = parse_xml(read_document(file), file)
    is_totem = root.tag == "TrafficMatrixFile"
    network, unit, demands = _totem(root) if is_totem else _sndlib(root)
    if unit.lower() not in MBPS_PER_UNIT:
        raise InputError(f"{file}: the unit {unit!r} is not one of {', '.join(MBPS_PER_UNIT)}.")
    flows = [flow for flow, _ in demands]
    if len(set(flows)) < len(flows):
        twice = pd.Index(flows)[pd.Index(flows).duplicated()]
        raise InputError(f"{file} lists {listing(twice)} more than once. Keep one value for each.")
    values = _numbers([value for _, value in demands], file) * MBPS_PER_UNIT[unit.lower()]
    time = _time(text_at(root, "info/date" if is_totem else "meta/time"), file)
    return network, [time], flows, values[None]


def _totem(root: Element) -> tuple[str, str, list[tuple[str, str]]]:
    systems = [matrix.get("ASID") for matrix in root.iterfind("IntraTM")]
    unit = root.find("info/units/unit[@type='bandwidth']")
    demands = [
        (f"{source.get('id')}>{target.get('id')}", target.text or "")
        for source in root.iterfind("IntraTM/src")
        for target in source.iterfind("dst")
    ]
    return f"totem {systems}", "kbps" if unit is None else unit.get("value", ""), demands


def _sndlib(root: Element) -> tuple[str, str, list[tuple[str, str]]]:
    demands = [
        (f"{text_at(demand, 'source')}>{text_at(demand, 'target')}", text_at(demand, "demandValue"))
        for demand in root.iterfind("demands/demand")
    ]
    network = f"sndlib {text_at(root, 'meta/origin')} {text_at(root, 'meta/granularity')}"
    return network, text_at(root, "meta/unit"), demands


def _time(stated: str, file: Path) -> datetime:
    stamp = STAMP.search(stated) or STAMP.search(file.name)
    try:
        return datetime.strptime("".join(stamp.groups("00")) if stamp else "", "%Y%m%d%H%M%S")
    except ValueError as error:
        raise InputError(
            f"{file} has no valid time, inside or in its name. Name it like TM-2004-03-01-0005.xml."
        ) from error


def _numbers(texts: list[str], file: Path) -> np.ndarray:
    try:
        return np.array([float(text) for text in texts])
    except ValueError as error:
        raise InputError(f"{file}: {error}. Each demand must be a plain number.") from error
