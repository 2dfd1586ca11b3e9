"""Repetita's .graph files, whose edges give their ends as positions among the nodes."""

from collections import Counter
from pathlib import Path

from gpuad.core.errors import InputError
from gpuad.io.topology.network import (
    Edge,
    Network,
    positions_of,
)


def from_repetita(lines: list[str], path: Path) -> Network:
    sections: dict[str, list[list[str]]] = {}
    counts: dict[str, list[str]] = {}
    rows = sections.setdefault("", [])
    for words in map(str.split, lines):
        if len(words) in (1, 2) and words[0] in ("NODES", "EDGES"):
            rows, counts[words[0]] = sections.setdefault(words[0], []), words[1:]
        else:
            rows.append(words)
    nodes, links = (
        _records(sections.get(name, []), counts.get(name, []), path) for name in ("NODES", "EDGES")
    )
    labels = [node.get("label", "") for node in nodes]
    uses = Counter(labels)
    names = {str(i): text if uses[text] == 1 else f"{text}#{i}" for i, text in enumerate(labels)}
    if any(link.get(end) not in names for link in links for end in ("src", "dest")):
        raise InputError(f"{path}: each edge's src and dest must be positions among the NODES.")
    edges = [Edge(names[link["src"]], names[link["dest"]], link.get("weight")) for link in links]
    places = [(names[str(i)], (node.get("x"), node.get("y"))) for i, node in enumerate(nodes)]
    return Network(edges, True, positions_of(places))


def _records(rows: list[list[str]], count: list[str], path: Path) -> list[dict[str, str]]:
    is_whole = rows and count in ([], [str(len(rows) - 1)])  # Some writers give no count.
    if not is_whole or any(len(row) != len(rows[0]) for row in rows):
        raise InputError(
            f"{path}: NODES or EDGES does not list what it says. Fetch the file again."
        )
    return [dict(zip(rows[0], row, strict=True)) for row in rows[1:]]
