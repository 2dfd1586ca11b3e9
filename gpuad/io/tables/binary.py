"""Tables in Parquet, npy and npz files."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pandas as pd

from gpuad.core.errors import InputError, import_extra, listing
from gpuad.core.timegrid import require_size
from gpuad.io.tables.text import MAX_BYTES


def parquet_files(folder: Path) -> list[Path]:
    """The parts that Dask, Spark or Arrow wrote, without their bookkeeping."""
    files = (path for path in folder.rglob("*") if path.is_file())
    shown = (f for f in files if not any(p[0] in "._" for p in f.relative_to(folder).parts))
    return sorted(path for path in shown if _begins_with(path, b"PAR1"))


def read_parquet(path: Path) -> pd.DataFrame:
    """The columns of a file or of a folder's files, with any stored index first."""
    parquet = import_extra("pyarrow.parquet", "formats")
    tables, rows = [], 0
    with reading_as("Parquet"):
        for part in parquet_files(path) if path.is_dir() else [path]:
            with parquet.ParquetFile(part) as file:
                rows += file.metadata.num_rows
                require_size(rows, file.metadata.num_columns)
                table = _flattened(file.read().to_pandas(integer_object_nulls=True))
            # Folders such as link=ams-fra hold a column's value in their name.
            for folder in part.relative_to(path).parts[:-1]:
                name, is_key, value = folder.partition("=")
                table = table.assign(**{name: unquote(value)}) if is_key else table
            tables.append(table)
        return tables[0] if len(tables) == 1 else pd.concat(tables, ignore_index=True)


def _flattened(table: pd.DataFrame) -> pd.DataFrame:
    if isinstance(table.columns, pd.MultiIndex):
        table.columns = [":".join(filter(None, map(str, levels))) for levels in table.columns]
    is_counting = table.index.dtype.kind == "i" and table.index.name in (
        None,
        "__null_dask_index__",
    )
    return table if is_counting else table.reset_index(allow_duplicates=True)


def _begins_with(path: Path, mark: bytes) -> bool:
    with path.open("rb") as file:
        return file.read(len(mark)) == mark


def read_arrays(
    path: Path, values: tuple[str, ...], rows: tuple[str, ...], columns: tuple[str, ...]
) -> pd.DataFrame:
    """A matrix and its labels. Each argument lists the names that an npz may give that array."""
    with reading_as("NumPy"):
        if path.suffix.lower() == ".npy":
            arrays = {values[0]: np.load(path, mmap_mode="r", allow_pickle=False)}
        else:
            require_unpacked_size(path)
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


def require_unpacked_size(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise InputError(f"it unpacks to over the limit of {MAX_BYTES:,} bytes. Split it.")


@contextmanager
def reading_as(kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, FileNotFoundError, PermissionError, MemoryError):
        raise
    except Exception as error:  # These libraries raise a dozen types for a damaged file.
        raise InputError(f"not a readable {kind} file ({error}). Export it again.") from error
