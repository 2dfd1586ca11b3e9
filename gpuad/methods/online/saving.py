"""An engine as the JSON and arrays of a saved file. The names of all state fields are format."""

from typing import Any

import numpy as np

from gpuad.backend.devices import to_device, to_host
from gpuad.methods.online.engine import Engine
from gpuad.methods.online.tracker import Tracker
from gpuad.storage import encoding
from gpuad_kernels.tracking import Links


def encode_engine(engine: Engine) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    header = {name: getattr(engine, name) for name in ("period", "seed", "steps", "early_steps")}
    arrays = {"early_rows": np.array([to_host(row) for row in engine.early_rows])}
    if engine.memory is not None:
        arrays |= {"units": engine.units, "carried": engine.last_sizes}
        for part in ("links", "memory"):
            arrays |= {f"{part}.{name}": a for name, a in getattr(engine, part)._asdict().items()}
    arrays = {name: to_host(array) for name, array in arrays.items()}
    return header, arrays | encoding.encode_routing(engine.routing)


def decode_engine(
    tracker: Tracker, header: dict[str, Any], arrays: dict[str, np.ndarray], device: str
) -> Engine:
    def part(kind: Any, prefix: str) -> Any:
        return kind(*(to_device(arrays[f"{prefix}.{name}"], device) for name in kind._fields))

    learned = {}
    if "units" in arrays:
        learned = {
            name: to_device(arrays[key], device)
            for name, key in (("units", "units"), ("last_sizes", "carried"))
        }
        learned |= {"links": part(Links, "links"), "memory": part(tracker.Memory, "memory")}
    return Engine(
        tracker,
        encoding.decode_routing(arrays, device),
        tuple(header["period"]),
        header["seed"],
        header["steps"],
        tuple(to_device(row, device) for row in arrays["early_rows"]),
        tuple(header["early_steps"]),
        **learned,
    )
