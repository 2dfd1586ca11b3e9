"""Readers of what operators export. Each returns a table that `gpuad.detect` takes."""

from typing import TYPE_CHECKING

from gpuad.io.exports import on_demand
from gpuad.io.moved import forward_moved_modules

if TYPE_CHECKING:
    from gpuad.io.formats import read_measurements
    from gpuad.io.measurements.counters import counter_rates
    from gpuad.io.measurements.flows.records import read_flow_records
    from gpuad.io.measurements.prometheus import read_prometheus
    from gpuad.io.measurements.research import read_traffic_matrices
    from gpuad.io.tables.loads import read_loads
    from gpuad.io.tables.matrices import read_routing
    from gpuad.io.topology.links import read_topology

__all__ = [
    "counter_rates",
    "read_flow_records",
    "read_loads",
    "read_measurements",
    "read_prometheus",
    "read_routing",
    "read_topology",
    "read_traffic_matrices",
]
__getattr__ = on_demand(
    __name__,
    {
        "counter_rates": "measurements.counters",
        "read_flow_records": "measurements.flows.records",
        "read_loads": "tables.loads",
        "read_measurements": "formats",
        "read_prometheus": "measurements.prometheus",
        "read_routing": "tables.matrices",
        "read_topology": "topology.links",
        "read_traffic_matrices": "measurements.research",
    },
)
forward_moved_modules()
