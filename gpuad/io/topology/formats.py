"""Telling the formats of a topology apart."""

import re
from pathlib import Path

from gpuad.core.errors import InputError
from gpuad.io.documents import decode, read_document
from gpuad.io.topology.edge_lists import from_edge_list, from_table
from gpuad.io.topology.graphs import from_graphml, through_networkx
from gpuad.io.topology.network import (
    Network,
)
from gpuad.io.topology.repetita import from_repetita
from gpuad.io.topology.sndlib import from_sndlib_text, from_sndlib_xml
from gpuad.io.topology.totem import from_totem
from gpuad.io.topology.zhang import from_zhang
from gpuad.io.xml import parse_xml


def from_file(path: Path, encoding: str | None) -> Network:
    content = read_document(path)
    try:
        text = (content.decode(encoding) if encoding else decode(content)).lstrip("\ufeff \t\r\n")
    except (LookupError, UnicodeError) as error:
        raise InputError(f"{path} is not {encoding} text. Check --encoding.") from error
    if text.startswith("<"):
        root = parse_xml(content, path)
        if root.tag == "graphml":
            return from_graphml(root, path)
        if root.tag not in ("network", "domain"):
            raise InputError(f"{path} is XML, but not a GraphML, SNDlib or TOTEM topology.")
        return from_sndlib_xml(root) if root.tag == "network" else from_totem(root)
    if start := re.search(r"^[ \t]*graph\s*\[", text, re.MULTILINE):
        # The Topology Zoo has parallel links in files that do not declare them.
        declared = "" if re.search(r"\bmultigraph\s+1", text) else " multigraph 1 "
        gml = text[: start.end()] + declared + text[start.end() :]
        return through_networkx("parse_gml", gml, path, label="id")
    lines = [line.strip() for line in text.splitlines()]
    lines = [line for line in lines if line and not line.startswith("#")]
    if text.startswith("?SNDlib") or "LINKS (" in lines:
        return from_sndlib_text(lines, path)
    if lines and re.fullmatch(r"NODES( \d+)?", lines[0]):
        return from_repetita(lines, path)
    if lines[:1] == ["router"] and "link" in lines:
        return from_zhang(lines, path)
    rows = [re.split(r"\s*[,;\t]\s*" if re.search("[,;\t]", x) else r"\s+", x) for x in lines]
    if rows and all(len(row) == 3 and re.fullmatch(r"[-\d.]+", row[2]) for row in rows):
        return from_edge_list([[cell.strip('"') for cell in row] + [""] for row in rows], path)
    return from_table(path, encoding)
