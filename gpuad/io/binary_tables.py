"""Tables in Parquet, xlsx, npy and npz files."""

import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from gpuad.core.errors import InputError, import_extra, listing
from gpuad.io.text import MAX_BYTES, Row

MAX_CELLS = 250_000_000
MAX_SHEET_CELLS = 20_000_000


def require_size(rows: int, columns: int, most: int = MAX_CELLS) -> None:
    if rows * columns > most:
        raise InputError(
            f"{rows:,} rows by {columns:,} columns is over the limit of {most:,} cells. "
            "Split the file by time, or round its times to the polling step."
        )


def read_parquet(path: Path) -> pd.DataFrame:
    """The file's columns, with any stored index first."""
    parquet = import_extra("pyarrow.parquet", "formats")
    with _reading("Parquet"), parquet.ParquetFile(path) as file:
        require_size(file.metadata.num_rows, file.metadata.num_columns)
        table = file.read().to_pandas(integer_object_nulls=True)
    if isinstance(table.columns, pd.MultiIndex):
        table.columns = [":".join(filter(None, map(str, levels))) for levels in table.columns]
    if table.index.names != [None] or table.index.dtype.kind != "i":
        table = table.reset_index(allow_duplicates=True)
    return table


def read_workbook(path: Path, notices: list[str]) -> list[Row]:
    """The rows of the first visible sheet that holds a table."""
    openpyxl = import_extra("openpyxl", "formats")
    with _reading("xlsx"):
        _require_unpacked_size(path)
        with closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as book:
            sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            for sheet in sheets:
                sheet.reset_dimensions()  # Some writers state them wrongly.
                rows, width = [], 0
                for line, values in enumerate(sheet.values, start=1):
                    width = max(width, len(values))
                    require_size(line, max(width, 1), MAX_SHEET_CELLS)
                    cells = [_cell_text(value) for value in values]
                    if any(cells):
                        rows.append((line, cells))
                if len(rows) > 1 and width > 1:
                    if len(sheets) > 1:
                        notices.append(f"Read only the sheet {sheet.title!r}.")
                    return [(line, row + [""] * (width - len(row))) for line, row in rows]
    return []


def read_arrays(
    path: Path, values: tuple[str, ...], rows: tuple[str, ...], columns: tuple[str, ...]
) -> pd.DataFrame:
    """A matrix and its labels. Each argument lists the names that an npz may give that array."""
    with _reading("NumPy"):
        if path.suffix.lower() == ".npy":
            arrays = {values[0]: np.load(path, mmap_mode="r", allow_pickle=False)}
        else:
            _require_unpacked_size(path)
            with np.load(path, allow_pickle=False) as file:
                arrays = dict(file)
    matrices = [name for name in values if name in arrays]
    matrices = matrices[:1] or [name for name in arrays if arrays[name].ndim == 2]
    if len(matrices) != 1:
        raise InputError(f"it holds {listing(arrays)}. Name the matrix to read {values[0]!r}.")
    matrix = arrays[matrices[0]]
    if matrix.ndim not in (1, 2) or matrix.dtype.kind not in "biuf" or not matrix.size:
        raise InputError(f"it holds {matrix.dtype} of shape {matrix.shape}. Save a real matrix.")
    require_size(len(matrix), matrix.size // len(matrix))
    table = pd.DataFrame(np.array(matrix, dtype=matrix.dtype.newbyteorder("=")))
    for axis, names in enumerate((rows, columns)):
        for name in [name for name in names if name in arrays][:1]:
            labels = arrays[name]
            if labels.shape != (table.shape[axis],):
                raise InputError(f"{name!r} must hold {table.shape[axis]} labels. Save it again.")
            is_text = labels.dtype.kind == "S"
            table = table.set_axis(labels.astype(str) if is_text else labels, axis=axis)
    return table


def _cell_text(value: object) -> str:
    if isinstance(value, float) and value % 1:
        # A fourth decimal shows that the point does not separate thousands.
        return np.format_float_positional(value, min_digits=4)
    return "" if value is None else str(value).strip()


def _require_unpacked_size(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise InputError(f"it unpacks to over the limit of {MAX_BYTES:,} bytes. Split it.")


@contextmanager
def _reading(kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, FileNotFoundError, PermissionError):
        raise
    except Exception as error:  # These libraries raise a dozen types for a damaged file.
        raise InputError(f"not a readable {kind} file ({error}). Export it again.") from error
