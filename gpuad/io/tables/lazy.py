"""Rows that are named here and read later, on whichever machine needs them."""

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from gpuad.core.errors import InputError, import_extra

# How pandas stores an index that has no name.
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")


@dataclass(frozen=True)
class ParquetRows:
    """A range of a wide Parquet file with one column of evenly spaced times."""

    path: Path
    time_column: str
    first: int
    stop: int

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> tuple["ParquetRows", pd.Index]:
        """All rows, and their times, which are all that is read now."""
        parquet = import_extra("pyarrow.parquet", "formats")
        try:
            file = parquet.ParquetFile(path)
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot read {path} as Parquet: {error}") from error
        with file:
            names = [f.name for f in file.schema_arrow if str(f.type).startswith("timestamp")]
            times = pd.Index(file.read(names).column(0).to_pandas() if len(names) == 1 else [])
        gaps = times[1:] - times[:-1]
        if len(times) < 2 or gaps.nunique(dropna=False) > 1 or not gaps[0] > pd.Timedelta(0):
            raise InputError(
                f"{path} needs one column of evenly spaced, rising times, of a timestamp type, to "
                "be read lazily. Otherwise, read it with gpuad.io.read_loads first."
            )
        name = None if _UNNAMED_INDEX.fullmatch(names[0]) else names[0]
        return cls(Path(path).resolve(), names[0], 0, len(times)), times.rename(name)

    def part(self, rows: slice) -> "ParquetRows":
        return replace(self, first=rows.start, stop=min(rows.stop, self.stop))

    def read(self) -> pd.DataFrame:
        with import_extra("pyarrow.parquet", "formats").ParquetFile(self.path) as file:
            sizes = [file.metadata.row_group(g).num_rows for g in range(file.num_row_groups)]
            starts = np.cumsum([0, *sizes])
            groups = np.flatnonzero((starts[1:] > self.first) & (starts[:-1] < self.stop))
            table = file.read_row_groups(groups.tolist())
        table = table.slice(self.first - starts[groups[0]], self.stop - self.first)
        frame = table.to_pandas(ignore_metadata=True).set_index(self.time_column)
        return frame.drop(columns=list(filter(_UNNAMED_INDEX.fullmatch, frame.columns)))
