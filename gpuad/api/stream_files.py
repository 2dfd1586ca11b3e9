"""A stream as the contents of a saved file."""

from dataclasses import asdict, fields
from typing import Any

import numpy as np
import pandas as pd

from gpuad.api.lives import decode_ledger, encode_ledger
from gpuad.api.stream import Stream
from gpuad.api.topologies import decode_topology, encode_topology
from gpuad.api.tracked import Tracked
from gpuad.backend.devices import using
from gpuad.core.linkgraph import LinkGraph
from gpuad.core.observation import check_routing
from gpuad.core.routing import Routing
from gpuad.core.timeline import Timeline
from gpuad.events.history import History
from gpuad.methods.auto.causal import engine as causal
from gpuad.methods.auto.causal import saving as causal_saving
from gpuad.methods.auto.detector import RELEASED_PATIENCE
from gpuad.methods.online import saving as online_saving
from gpuad.methods.online.tracker import Tracker
from gpuad.storage import encoding
from gpuad.storage.archive import Archive


def archive_stream(stream: Stream) -> Archive:
    """The contents of `Stream.save`'s file."""
    header: dict[str, Any] = {
        "method": stream._name,
        "settings": asdict(stream._method),
        "period": stream._period,
        "unit": stream._unit,
        "false_alarms_per_week": stream._rules.false_alarms_per_week,
        "seed": stream._seed,
        "named": stream._named,
        "cycles": stream._cycles,
        "steps": stream._steps,
        "timeline": stream._timeline and asdict(stream._timeline),
    }
    arrays = {"history": np.stack([stream._count_scores(), stream._counts])}
    if stream._labels is None:
        _add_given_network(stream, header, arrays)
        return Archive("stream", header, arrays)
    header["labels"] = encoding.encode_labels(stream._labels)
    arrays |= encoding.encode_routing(stream._routing)
    if stream._graph is not None:
        arrays |= {f"graph.{f.name}": getattr(stream._graph, f.name) for f in fields(LinkGraph)}
    if stream._first_rows is not None:
        header["first_times"] = encoding.encode_index(stream._first_rows.index)
        arrays["first_rows"] = stream._first_rows.to_numpy()
    if (engine := stream._engine) is not None:
        header["ledger"], recent = encode_ledger(engine.ledger)
        with using(stream._routing.device):
            if isinstance(engine, causal.Engine):
                header["auto"], state = causal_saving.encode_engine(engine)
            else:
                assert isinstance(engine, Tracked)
                header["engine"], state = online_saving.encode_engine(engine.engine)
                header["flags"] = {"rate": engine.rate, "threshold": engine.threshold}
                state["flag_history"] = engine.history.counts
        arrays |= recent | state
    return Archive("stream", header, arrays)


def restore_stream(archive: Archive, device: str = "cpu") -> Stream:
    """The inverse of `Stream.save`, for any format version."""
    header, arrays = archive.header, archive.arrays
    started = "labels" in header
    stream = Stream(
        **({} if started else _given_network(header, arrays)),
        period=header["period"],
        unit=header.get("unit"),
        false_alarms_per_week=header.get("false_alarms_per_week"),
        method=header["method"],
        device=None if started or device == "cpu" else device,
        seed=header["seed"],
        **_settings(archive),
    )
    stream._named = header["named"]
    stream._history, stream._counts = History(arrays["history"][0]), arrays["history"][1]
    if not started:
        return stream
    stream._routing = encoding.decode_routing(arrays, device)
    stream._labels = encoding.decode_labels(header["labels"])
    with using(device):
        if "timeline" in header:
            _resume(stream, header, arrays)
        else:
            from gpuad.api.stream_migration import migrate  # scipy.signal is slow to import.

            migrate(stream, header, arrays)
    return stream


def _settings(archive: Archive) -> dict[str, Any]:
    settings = dict(archive.header["settings"])
    if "timeline" not in archive.header and archive.header["method"] == "auto":
        # Version 1 saved its default as a number.
        settings["patience"] = (
            None if settings["patience"] == RELEASED_PATIENCE else settings["patience"]
        )
    return settings


def _resume(stream: Stream, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    stream._cycles, stream._steps = tuple(header["cycles"]), header["steps"]
    stream._timeline = header["timeline"] and Timeline(**header["timeline"])
    if "graph.sources" in arrays:
        stream._graph = LinkGraph(*(arrays[f"graph.{field.name}"] for field in fields(LinkGraph)))
    if "first_rows" in arrays:
        times = encoding.decode_index(header["first_times"])
        stream._first_rows = pd.DataFrame(arrays["first_rows"], times)
    if "ledger" not in header:
        return
    ledger = decode_ledger(header["ledger"], arrays, stream._routing, stream._labels)
    if isinstance(tracker := stream._streamer, Tracker):
        engine = online_saving.decode_engine(
            tracker, header["engine"], arrays, ledger.routing.device
        )
        history = History(arrays["flag_history"])
        stream._engine = Tracked(engine, ledger, history=history, **header["flags"])
    else:
        stream._engine = causal_saving.decode_engine(header["auto"], arrays, ledger, stream._graph)
    stream._routing = stream._engine.routing


def _add_given_network(
    stream: Stream, header: dict[str, Any], arrays: dict[str, np.ndarray]
) -> None:
    """Of a stream that has seen no row."""
    if stream._topology is not None:
        header["topology"] = encode_topology(stream._topology)
    elif (given := stream._given_routing) is not None:
        matrix = check_routing(given, pd.RangeIndex(given.shape[0]), by_name=False)[0]
        arrays |= encoding.encode_routing(Routing(matrix))
        if isinstance(given, pd.DataFrame):
            header["names"] = [encoding.encode_index(axis) for axis in given.axes]


def _given_network(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    if "topology" in header:
        return {"topology": decode_topology(header["topology"])}
    routing = encoding.decode_routing(arrays).matrix if "routing_shape" in arrays else None
    if routing is not None and "names" in header:
        routing = pd.DataFrame(routing.toarray(), *map(encoding.decode_index, header["names"]))
    return {"routing": routing}
