"""GoFlow2's JSON lines, of version 1 and 2. Bytes are those of the sampled packets."""

import pandas as pd

from gpuad.io.measurements.flows.dialect import Dialect, Notices
from gpuad.io.measurements.flows.fields import filled, numbers

# NetFlow v5 keeps the sampling mode in the two bits above the rate, and version 1 leaves them in.
V5_RATE_RANGE = 2**14


def _prepare(records: pd.DataFrame, _: Notices) -> pd.DataFrame:
    if "received" in records:  # A time that the exporter did not send is zero.
        last = filled(records.get("end"), filled(records.get("start"), records["received"]))
        records = records.assign(start=filled(records.get("start"), last), end=last)
    if {"type", "sampling_rate"} <= set(records):
        rates = pd.Series(numbers(records["sampling_rate"].fillna(0)), records.index)
        is_v5 = records["type"].astype(str).isin(("NETFLOW_V5", "2"))
        records = records.assign(sampling_rate=rates.where(~is_v5, rates % V5_RATE_RANGE))
    return records


GOFLOW2 = Dialect(
    "GoFlow2",
    lambda head: (
        head.has({"timeflowstart", "timeflowstartns", "timereceivedns"})
        or (head.has({"timereceived"}, {"sampleraddress"}))
    ),
    {
        "start": ("time_flow_start_ns", "TimeFlowStartMs", "TimeFlowStart"),
        "end": ("time_flow_end_ns", "TimeFlowEndMs", "TimeFlowEnd"),
        "received": ("time_received_ns", "TimeReceived"),
        "bytes": (),
        "sampling_rate": (),
        "type": (),
        "source": ("src_addr",),
        "destination": ("dst_addr",),
        "router": ("sampler_address",),
        "bgp_next_hop": (),
        "src_as": (),
        "dst_as": (),
        "in_if": (),
        "out_if": (),
        "direction": ("flow_direction",),
    },
    _prepare,
    needs_rate=True,
)
