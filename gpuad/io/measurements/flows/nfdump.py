"""nfdump's CSV, old and new, and its JSON. Bytes are scaled by the rate that its collector knew."""

import pandas as pd

from gpuad.io.head import Head
from gpuad.io.measurements.flows.dialect import Dialect, Notices
from gpuad.io.measurements.flows.fields import numbers


def _recognise(head: Head) -> bool:
    # An ordinary table may well call its times "ts".
    is_old = head.has({"ts"}, {"te", "td", "ibyt"}, {"sa", "ibyt"})
    is_json = head.has({"first", "tfirst"}, {"inbytes"}, {"src4addr", "src6addr", "inpackets"})
    is_new = head.has({"firstseen"}, {"bytes", "inbytes", "srcaddr", "packets"})
    return is_old or is_new or is_json or head.lines[:1] == ["No matching flows"]


def _prepare(records: pd.DataFrame, notices: Notices) -> pd.DataFrame:
    if "reverse_bytes" in records and numbers(records["reverse_bytes"].fillna(0)).any():
        notices["The reverse bytes of two-way flows (obyt) were not counted."] = None
    return records


NFDUMP = Dialect(
    "nfdump",
    _recognise,
    {
        "start": ("ts", "firstSeen", "first", "t_first"),
        "end": ("te", "lastSeen", "last", "t_last"),
        "duration": ("td",),
        "bytes": ("ibyt", "in_bytes"),
        "reverse_bytes": ("obyt", "out_bytes"),
        "source": ("sa", "srcAddr", "src4_addr", "src6_addr"),
        "destination": ("da", "dstAddr", "dst4_addr", "dst6_addr"),
        "router": ("ra", "routerIP", "ip4_router", "ip6_router"),
        "bgp_next_hop": ("nhb", "bgpNextIP", "bgp4_next_hop", "bgp6_next_hop"),
        "src_as": ("sas",),
        "dst_as": ("das",),
        "in_if": ("in", "input", "input_snmp"),
        "out_if": ("out", "output", "output_snmp"),
        "direction": ("dir",),
    },
    _prepare,
)
