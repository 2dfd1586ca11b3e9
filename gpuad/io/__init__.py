"""Readers of what operators export. Each returns a table that `gpuad.detect` takes."""

from importlib import import_module
from typing import Any

_HOMES = {
    "counter_rates": "counters",
    "read_flow_records": "flow_records",
    "read_loads": "tables",
    "read_prometheus": "prometheus",
    "read_routing": "tables",
    "read_topology": "topology",
    "read_traffic_matrices": "research",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    # On demand, so that `import gpuad` stays quick.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
