"""The cells of a table, whichever kind of file holds it."""

from pathlib import Path

from gpuad.core.errors import InputError
from gpuad.io.tables.binary import read_arrays, read_parquet
from gpuad.io.tables.cells import Table
from gpuad.io.tables.header import NO_DATA, to_table
from gpuad.io.tables.large_text import parse_quickly
from gpuad.io.tables.text import Delimited, read_delimited
from gpuad.io.tables.workbook import read_workbook

ARRAYS = (".npy", ".npz")
PARQUET = (".parquet", ".pq")
WORKBOOKS = (".xlsx", ".xlsm")
LARGE_BYTES = 2**18  # Larger text goes to a compiled parser first.


def open_table(path: Path, encoding: str | None, notices: list[str]) -> Table:
    suffix, start = path.suffix.lower(), _start_of(path)
    if suffix in ARRAYS:
        names = ("links", "link_names", "names", "columns")
        frame = read_arrays(path, ("loads",), ("times", "time"), names)
        return Table.of_frame(frame.reset_index(names="time", allow_duplicates=True))
    if path.is_dir() or suffix in PARQUET or start == b"PAR1":
        if (frame := read_parquet(path)).empty:
            raise InputError(NO_DATA)
        return Table.of_frame(frame)
    if suffix in WORKBOOKS or start == b"PK\x03\x04":
        return to_table(read_workbook(path, notices), "", notices)
    return split_text(read_delimited(path, encoding, notices), notices)


def split_text(text: Delimited, notices: list[str]) -> Table:
    table = parse_quickly(text, notices) if len(text.data) > LARGE_BYTES else None
    return table or to_table(list(text.rows()), text.separator, notices)


def _start_of(path: Path) -> bytes:
    if not path.is_file():  # A pipe can be read only once.
        return b""
    with path.open("rb") as file:
        return file.read(4)
