"""The topology file of Zhang's Abilene data."""

from pathlib import Path

from gpuad.core.errors import InputError
from gpuad.io.topology.network import (
    Edge,
    Network,
    positions_of,
)


def from_zhang(lines: list[str], path: Path) -> Network:
    rows, split = [line.split() for line in lines], lines.index("link")
    if any(len(row) != 4 for row in rows[1:split] + rows[split + 1 :]):
        raise InputError(f"{path}: each router and link needs four fields. Fetch the file again.")
    edges = [Edge(source, target, weight) for source, target, _, weight in rows[split + 1 :]]
    return Network(edges, True, positions_of((name, (x, y)) for name, _, y, x in rows[1:split]))
