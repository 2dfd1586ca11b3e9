"""The text of a flow export as a stream of small tables, with the file's own column names."""

import io
import json
from collections.abc import Callable, Iterator
from itertools import chain

import pandas as pd

from gpuad.core.errors import InputError

CHUNK_BYTES = 2**21
MAX_LINE_BYTES = 2**16

_NFDUMP_REMARKS = (b"", b"Summary", b"No matching flows")
_NFDUMP_TOTALS = b"flows,bytes,packets,avg_bps"


def read_chunks(file: io.BufferedIOBase, wanted: Callable[[str], bool]) -> Iterator[pd.DataFrame]:
    """Yield the records of CSV or JSON lines, indexed by line number.

    Only the `wanted` columns are parsed. `attrs["columns"]` lists them all.
    """
    batches = _line_batches(file)
    first = next(batches, None)
    if first is None:
        return
    header = first[0][1]
    for lines in chain([first], batches):
        if header.startswith(b"{"):
            yield _json_chunk(lines, wanted)
        elif records := _csv_records(lines, header):
            yield _csv_chunk(records, header, wanted)


def _line_batches(file: io.BufferedIOBase) -> Iterator[list[tuple[int, bytes]]]:
    """Numbered lines, without blanks and nfdump's footer."""
    number, after_totals = 0, False
    while block := file.read(CHUNK_BYTES):
        block += file.readline(MAX_LINE_BYTES + 1)
        batch = []
        for line in block.removeprefix(b"\xef\xbb\xbf").removesuffix(b"\n").split(b"\n"):
            number += 1
            if len(line) > MAX_LINE_BYTES:
                raise InputError(
                    f"line {number:,} is over {MAX_LINE_BYTES:,} bytes. Give one flow on each line."
                )
            line = line.strip()
            if line in _NFDUMP_REMARKS:
                continue
            is_totals = line.startswith(_NFDUMP_TOTALS)
            if not (is_totals or after_totals):
                batch.append((number, line))
            after_totals = is_totals
        if batch:
            yield batch


def _csv_records(lines: list[tuple[int, bytes]], header: bytes) -> dict[int, bytes]:
    records = {number: line for number, line in lines if line != header}
    commas = header.count(b",")
    for number, line in records.items():
        if line.count(b",") != commas:
            raise InputError(
                f"line {number:,} has {line.count(b',') + 1} fields, but the header has "
                f"{commas + 1}. Remove the line, or export again with `nfdump -o csv`."
            )
    return records


def _csv_chunk(
    records: dict[int, bytes], header: bytes, wanted: Callable[[str], bool]
) -> pd.DataFrame:
    names = [name.strip(' "') for name in header.decode(errors="replace").split(",")]
    positions = [position for position, name in enumerate(names) if wanted(name)] or [0]
    try:
        chunk = pd.read_csv(
            io.BytesIO(b"\n".join(records.values())),
            header=None,
            usecols=positions,
            dtype=object,
            na_filter=False,
            skipinitialspace=True,
            encoding_errors="replace",
        ).set_axis(list(records))
    except ValueError as error:
        raise InputError(f"not CSV as nfdump writes it ({error}). Export it again.") from error
    chunk.columns = [names[position] for position in positions]
    chunk.attrs["columns"] = names
    return chunk


def _json_chunk(lines: list[tuple[int, bytes]], wanted: Callable[[str], bool]) -> pd.DataFrame:
    records = []
    for number, line in lines:
        try:
            record = json.loads(line.decode())
        except (ValueError, RecursionError):
            record = None
        if not isinstance(record, dict):
            raise InputError(f"line {number:,} is not a whole JSON object. Remove the line.")
        records.append(record)
    names = sorted(set().union(*records))
    columns = {name: [record.get(name) for record in records] for name in names if wanted(name)}
    chunk = pd.DataFrame(columns, [number for number, _ in lines], dtype=object)
    chunk.attrs["columns"] = names
    return chunk
