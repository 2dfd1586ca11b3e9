"""Lists of links, with a header or without."""

import re
import unicodedata
from pathlib import Path

from gpuad.core.errors import InputError, listing
from gpuad.io.tables.matrices import read_cells
from gpuad.io.topology.network import (
    NAME,
    SOURCE,
    TARGET,
    WEIGHT,
    Edge,
    Network,
    pick,
)


def from_table(path: Path, encoding: str | None) -> Network:
    cells = read_cells(path, encoding=encoding)
    headers = {str(header): place for place, header in enumerate(cells.columns)}
    places = [pick(headers, role) for role in (SOURCE, TARGET, WEIGHT, NAME)]
    if None in places[:2]:
        raise InputError(
            f"{path}: an edge list needs a header with source, target and weight, and may add "
            f"name. Found {listing(map(repr, headers))}."
        )
    rows = [["" if at is None else row[at] for at in places] for row in cells.to_numpy().tolist()]
    network = from_edge_list([row for row in rows if any(row)], path)
    network.announced = cells.attrs["notices"]
    return network


def from_edge_list(rows: list[list[str]], path: Path) -> Network:
    spellings: dict[str, str] = {}
    edges, respelled = [], set()
    weights = _plain_numbers([row[2] for row in rows], path)
    for row, weight in zip(rows, weights, strict=True):
        if not all(row[:2]):
            raise InputError(f"{path}: the row {row} needs both a source and a target.")
        ends = [spellings.setdefault(" ".join(end.casefold().split()), end) for end in row[:2]]
        respelled |= {f"{a!r} as {b!r}" for a, b in zip(row, ends, strict=False) if a != b}
        edges.append(Edge(ends[0], ends[1], weight, row[3]))
    notices = [f"Read the nodes {listing(sorted(respelled))}."] if respelled else []
    return Network(edges, None, notices=notices)


def _plain_numbers(texts: list[str], path: Path) -> list[str]:
    """Drop thousands separators and turn decimal commas into points, unless that is a guess."""
    texts = [unicodedata.normalize("NFKC", text) for text in texts]
    texts = [re.sub(r"(?<=\d)[\s'\u2019](?=\d{3})", "", text) for text in texts]
    for mark, other in (",.", ".,"):
        marked = [text for text in texts if mark in text]
        thousands = rf"[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d+)?"
        if not marked or not all(re.fullmatch(thousands, text) for text in marked):
            continue
        decimals = any(re.search(rf"\{other}(?!\d{{3}}\b)", text) for text in texts)
        if decimals or any(other in text or text.count(mark) > 1 for text in marked):
            texts = [text.replace(mark, "") for text in texts]
            break
        if len(marked) < len(texts):  # Were all marked, both readings would give the same routes.
            raise InputError(
                f"{path}: the weight {marked[0]!r} could have a thousands separator or a decimal "
                "mark. Write the weights as whole numbers with no separator."
            )
    return [text.replace(",", ".") for text in texts]
