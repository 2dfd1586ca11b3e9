"""Labels and routing as the JSON and arrays of a saved file."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gpuad.core.labels import Labels
from gpuad.core.routing import Routing


def encode_labels(labels: Labels) -> dict[str, Any]:
    return {
        "times": encode_index(labels.times),
        "links": encode_index(labels.links),
        "flows": encode_index(labels.flows),
        "link_shape": labels.link_shape,
        "flow_shape": labels.flow_shape,
    }


def decode_labels(encoded: dict[str, Any]) -> Labels:
    times, links, flows = (decode_index(encoded[axis]) for axis in ("times", "links", "flows"))
    return Labels(times, links, flows, tuple(encoded["link_shape"]), tuple(encoded["flow_shape"]))


def encode_index(index: pd.Index) -> dict[str, Any]:
    """Numbers, text and times keep their type. Any other label is saved as its text."""
    if isinstance(index, pd.MultiIndex):
        levels = [encode_index(index.get_level_values(level)) for level in range(index.nlevels)]
        return {"type": "multi", "levels": levels}
    if isinstance(index, pd.RangeIndex):
        return {"type": "range", "name": index.name, "range": [index.start, index.stop, index.step]}
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        zone = getattr(index, "tz", None)
        return {
            "type": "time" if isinstance(index, pd.DatetimeIndex) else "duration",
            "name": index.name,
            "ticks": index.asi8,
            "unit": index.unit,
            "zone": zone and _zone_name(index),
        }
    return {"type": "plain", "name": index.name, "values": index.tolist()}


def decode_index(encoded: dict[str, Any]) -> pd.Index:
    kind, name = encoded["type"], encoded.get("name")
    if kind == "multi":
        return pd.MultiIndex.from_arrays([decode_index(level) for level in encoded["levels"]])
    if kind == "range":
        return pd.RangeIndex(*encoded["range"], name=name)
    if kind == "plain":
        values = [tuple(value) if isinstance(value, list) else value for value in encoded["values"]]
        return pd.Index(values, name=name, tupleize_cols=False)
    dtype = f"{'datetime64' if kind == 'time' else 'timedelta64'}[{encoded['unit']}]"
    index = pd.Index(np.array(encoded["ticks"], dtype=np.int64).view(dtype), name=name)
    return index.tz_localize("UTC").tz_convert(encoded["zone"]) if encoded["zone"] else index


def _zone_name(index: pd.DatetimeIndex) -> str:
    try:
        index[:1].tz_convert(str(index.tz))
    except (KeyError, ValueError):
        return "UTC"  # A zone with no portable name; the instants are still right.
    return str(index.tz)


def encode_routing(routing: Routing) -> dict[str, np.ndarray]:
    matrix = routing.matrix
    return {
        "routing_shares": matrix.data,
        "routing_flows": matrix.indices,
        "routing_starts": matrix.indptr,
        "routing_shape": np.array(matrix.shape),
        "routing_direct": np.array(routing.direct),
    }


def decode_routing(arrays: dict[str, np.ndarray], device: str = "cpu") -> Routing:
    rows = arrays["routing_shares"], arrays["routing_flows"], arrays["routing_starts"]
    matrix = sparse.csr_array(rows, shape=tuple(arrays["routing_shape"]))
    matrix.check_format()
    return Routing(matrix, device, bool(arrays["routing_direct"]))
