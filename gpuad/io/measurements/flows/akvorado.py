"""Akvorado's tables, exported from ClickHouse. Bytes are those of the sampled packets."""

import pandas as pd

from gpuad.io.measurements.flows.dialect import Dialect, Notices


def _prepare(records: pd.DataFrame, notices: Notices) -> pd.DataFrame:
    if "boundary" in records and {"external", "internal"} <= set(records["boundary"].astype(str)):
        notices[
            "Flows from internal interfaces may have been counted on entry already. To count "
            "traffic once, export only those with InIfBoundary = 'external'."
        ] = None
    # ClickHouse keeps IPv4 addresses inside IPv6 ones.
    addresses = {"source", "destination", "router", "bgp_next_hop"} & set(records)
    return records.assign(
        **{f: records[f].astype(str).str.removeprefix("::ffff:") for f in addresses}
    )


AKVORADO = Dialect(
    "Akvorado",
    lambda head: head.has({"timereceived"}, {"bytes"}),
    {
        "start": ("TimeReceived",),
        "bytes": (),
        "sampling_rate": (),
        "boundary": ("InIfBoundary",),
        "source": ("SrcAddr",),
        "destination": ("DstAddr",),
        "router": ("ExporterName", "ExporterAddress"),
        "bgp_next_hop": ("NextHop",),
        "src_as": (),
        "dst_as": (),
        "in_if": ("InIfName",),
        "out_if": ("OutIfName",),
    },
    _prepare,
    needs_rate=True,
)
