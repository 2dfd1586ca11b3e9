"""pmacct's print plugin, as JSON or CSV. Its sampling rate is 1 if it has scaled the bytes."""

import pandas as pd

from gpuad.core.errors import InputError
from gpuad.io.measurements.flows.dialect import Dialect, Notices

_NO_TIME = r"0|0\.0+|0000-.*|1970-01-01.*|1969-12-31.*"


def _prepare(records: pd.DataFrame, _: Notices) -> pd.DataFrame:
    if "event_type" in records:  # Markers stand around each purge.
        records = records[~records["event_type"].isin(("purge_init", "purge_close"))]
    if len(records) and "start" not in records:
        raise InputError(
            "these pmacct records have no time. Set print_history and write JSON, or add "
            "timestamp_start to the aggregate."
        )
    if "end" in records:
        unknown = records["end"].astype(str).str.fullmatch(_NO_TIME) | records["end"].isna()
        records = records.assign(end=records["end"].where(~unknown, records["start"]))
    return records


PMACCT = Dialect(
    "pmacct",
    lambda head: (
        head.has({"stampinserted", "timestampstart"}, {"bytes"})
        or head.has({"ipsrc", "peeripsrc", "assrc", "peersrcip"}, {"packets"}, {"bytes"})
        or head.has({"eventtype"}, {"writerid"})
    ),
    {
        "start": ("timestamp_start", "timestamp_min", "stamp_inserted", "timestamp_arrival"),
        "end": ("timestamp_end",),
        "bytes": (),
        "sampling_rate": (),
        "event_type": (),
        "source": ("ip_src", "SRC_IP", "net_src", "SRC_NET"),
        "destination": ("ip_dst", "DST_IP", "net_dst", "DST_NET"),
        "router": ("peer_ip_src", "PEER_SRC_IP"),
        "bgp_next_hop": ("peer_ip_dst", "PEER_DST_IP"),
        "src_as": ("as_src",),
        "dst_as": ("as_dst",),
        "in_if": ("iface_in", "IN_IFACE"),
        "out_if": ("iface_out", "OUT_IFACE"),
    },
    _prepare,
)
