"""Amazon's VPC flow logs, with a header or in the default format."""

import re

import pandas as pd

from gpuad.io.head import Head
from gpuad.io.measurements.flows.dialect import Dialect, Notices

DEFAULT_FORMAT = (
    "version account-id interface-id srcaddr dstaddr srcport dstport protocol packets bytes "
    "start end action log-status"
)
_DEFAULT_RECORD = re.compile(r"2 \S+ eni-\S+( \S+){10} (OK|NODATA|SKIPDATA)")


def _recognise(head: Head) -> bool:
    is_bare = bool(head.lines and _DEFAULT_RECORD.fullmatch(head.lines[0]))
    return is_bare or head.has({"srcaddr", "pktsrcaddr"}, {"start"}, {"bytes"})


def _prepare(records: pd.DataFrame, notices: Notices) -> pd.DataFrame:
    if "status" in records and (records["status"] == "SKIPDATA").any():
        notices["The log skipped some records (SKIPDATA), so traffic reads low at times."] = None
    return records[~records["bytes"].isin(("-", ""))] if "bytes" in records else records


VPC = Dialect(
    "VPC flow logs",
    _recognise,
    {
        "start": (),
        "end": (),
        "bytes": (),
        "status": ("log-status",),
        "source": ("srcaddr", "pkt-srcaddr"),
        "destination": ("dstaddr", "pkt-dstaddr"),
        "direction": ("flow-direction",),
    },
    _prepare,
    header=DEFAULT_FORMAT,
)
