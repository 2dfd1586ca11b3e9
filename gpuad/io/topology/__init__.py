"""A network's links, from its files. See docs/topology.md."""

from gpuad.io.topology.links import Topology, read_topology

__all__ = ["Topology", "read_topology"]
