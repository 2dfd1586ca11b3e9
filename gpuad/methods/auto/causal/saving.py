"""An engine as the JSON and arrays of a saved file. The names of all state fields are format."""

from dataclasses import fields
from typing import Any

import numpy as np
from scipy import sparse

from gpuad.backend.arrays import Array
from gpuad.backend.devices import to_device, to_host
from gpuad.core.linkgraph import LinkGraph
from gpuad.core.routing import Routing
from gpuad.events.causes import Cause
from gpuad.events.lives.ledger import Ledger
from gpuad.methods.auto.causal.engine import Engine
from gpuad.methods.auto.causal.flows import FlowReader, Parts
from gpuad.methods.auto.causal.forecast import Scales
from gpuad.methods.auto.causal.learner import Learner
from gpuad.methods.auto.causal.memory import Memory
from gpuad.methods.auto.causal.normal import Noise
from gpuad.methods.auto.causal.repairs import Move
from gpuad.methods.auto.causal.series import SeriesReader
from gpuad.methods.auto.causal.watch import Case, Limits, Steps, Watch
from gpuad.methods.auto.faults.fault import Fault

Arrays = dict[str, np.ndarray]

ENGINE = ("patience", "budget", "week")
LEARNER = ("warm_up", "shares_unit", "done", "steps", "noise_learned", "by_size")
READER_TUPLES: dict[str, Any] = {
    "scales": Scales,
    "noise": Noise,
    "lasting": Parts,
    "sudden": Parts,
}
WATCH = ("runs", "previous", "retired")


def encode_engine(engine: Engine) -> tuple[dict[str, Any], Arrays]:
    """All but its routing, its topology and its ledger. The arrays are copies."""
    engine.catch_up()
    learner, memory, watch = engine.learner, engine.learner.memory, engine.watch
    header = {name: getattr(engine, name) for name in ENGINE} | {"period": memory.period}
    header |= {name: getattr(learner, name) for name in LEARNER}
    fresh = np.concatenate([to_host(rows) for rows in (memory.loads[:0], *memory.fresh)])
    arrays = {"loads": memory.loads, "forecasts": memory.forecasts, "fresh": fresh}
    if learner.reader is not None:
        for name, part in (
            (f.name, getattr(learner.reader, f.name)) for f in fields(learner.reader)
        ):
            if name in READER_TUPLES:
                arrays |= _flatten(f"reader.{name}", part)
            elif name not in ("routing", "form"):
                arrays[f"reader.{name}"] = part
        header["form"] = getattr(learner.reader, "form", None)
        header["cases"] = [_encode_case(case) for case in watch.cases]
        header["move"] = engine.move and {
            "links": engine.move.links,
            "change": _encode_matrix(engine.move.change),
            "shift": engine.move.shift,
        }
        arrays |= {name: getattr(watch, name) for name in WATCH} | _flatten("limits", watch.limits)
        arrays |= _flatten("recent", watch.last_steps()) if watch.recent else {}
        arrays["baseline"] = learner.baseline
    return header, {name: np.array(to_host(array)) for name, array in arrays.items()}


def decode_engine(
    header: dict[str, Any], arrays: Arrays, ledger: Ledger, topology: LinkGraph | None
) -> Engine:
    """The inverse of `encode_engine`, on the device of the `ledger`'s routing."""
    routing = ledger.routing

    def upload(name: str) -> Array:
        return to_device(arrays[name].copy(), routing.device)

    memory = Memory(
        tuple(header["period"]), upload("loads"), upload("forecasts"), [upload("fresh")]
    )
    memory.reserve(memory.cycle)
    learner = Learner(routing, memory, **{name: header[name] for name in LEARNER})
    engine = Engine(learner, ledger, **{name: header[name] for name in ENGINE}, topology=topology)
    if "baseline" not in arrays:
        return engine
    kind: Any = SeriesReader if routing.direct else FlowReader
    parts: dict[str, Any] = {} if routing.direct else {"routing": routing, "form": header["form"]}
    for name in {field.name for field in fields(kind)} - parts.keys():
        if group := READER_TUPLES.get(name):
            parts[name] = group(*(upload(f"reader.{name}.{part}") for part in group._fields))
        else:
            parts[name] = upload(f"reader.{name}")
    learner.reader, learner.baseline = kind(**parts), upload("baseline")
    runs, previous, retired = (arrays[name].copy() for name in WATCH)
    watch = Watch(_gather("limits", Limits, arrays), runs, previous, retired)
    watch.cases = [_decode_case(case, routing) for case in header["cases"]]
    watch.recent = [_gather("recent", Steps, arrays)] if "recent.loads" in arrays else []
    if move := header["move"]:
        change = _decode_matrix(move["change"], routing)
        engine.move = Move(np.array(move["links"]), change, np.array(move["shift"]))
    engine.resume(watch)
    return engine


def _flatten(prefix: str, group: Any) -> Arrays:
    return {f"{prefix}.{name}": array for name, array in group._asdict().items()}


def _gather(prefix: str, kind: Any, arrays: Arrays) -> Any:
    return kind(*(arrays[f"{prefix}.{name}"] for name in kind._fields))


def _encode_case(case: Case) -> dict[str, Any]:
    change = None if case.fault.change is None else _encode_matrix(case.fault.change)
    return vars(case.fault) | {"change": change, "kind": case.kind, "gain": case.gain}


def _decode_case(saved: dict[str, Any], routing: Routing) -> Case:
    fault = Fault(
        Cause(saved["cause"]),
        np.array(saved["links"]),
        saved["first"],
        saved["last"],
        Cause(saved["other"]),
        saved["change"] and _decode_matrix(saved["change"], routing),
        None if saved["shifted"] is None else np.array(saved["shifted"]),
        saved["lost"],
    )
    return Case(fault, saved["kind"], saved["gain"])


def _encode_matrix(matrix: sparse.csc_array) -> list[np.ndarray]:
    return [matrix.data, matrix.indices, matrix.indptr]


def _decode_matrix(saved: list[Any], routing: Routing) -> sparse.csc_array:
    parts: Any = tuple(
        np.array(part, kind) for part, kind in zip(saved, (float, int, int), strict=True)
    )
    return sparse.csc_array(parts, shape=routing.matrix.shape)
