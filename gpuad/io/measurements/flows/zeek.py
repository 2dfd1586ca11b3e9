"""Zeek's conn.log, as text or JSON. A record holds both directions of a connection."""

import pandas as pd

from gpuad.io.measurements.flows.dialect import Dialect, Notices
from gpuad.io.measurements.flows.fields import numbers

_OPPOSITES = {"source": "destination", "idorigp": "idrespp", "bytes": "reverse_bytes"}


def _prepare(records: pd.DataFrame, _: Notices) -> pd.DataFrame:
    amounts = [field for field in ("duration", "bytes", "reverse_bytes") if field in records]
    unset = records[amounts].isna() | records[amounts].isin(("-", "(empty)", ""))
    records = records.assign(**records[amounts].mask(unset, "0"))
    if "reverse_bytes" not in records:
        return records
    swaps = _OPPOSITES | {back: forth for forth, back in _OPPOSITES.items()}
    replies = records[numbers(records["reverse_bytes"]) > 0].rename(columns=swaps)
    return pd.concat([records, replies])


ZEEK = Dialect(
    "Zeek",
    lambda head: head.has({"idorigh"}, {"ts"}),
    {
        "start": ("ts",),
        "duration": (),
        # Those of the payload come from sequence numbers, and can be far off.
        "bytes": ("orig_ip_bytes", "orig_bytes"),
        "reverse_bytes": ("resp_ip_bytes", "resp_bytes"),
        "source": ("id.orig_h",),
        "destination": ("id.resp_h",),
    },
    _prepare,
)
