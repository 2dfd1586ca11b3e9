"""A table's columns before they have roles, whichever parser made them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

SAMPLE_CELLS = 40
PART_CELLS = 2**14


@dataclass(frozen=True)
class Column:
    """`cells` is a NumPy array of strings or numbers, a DatetimeIndex, or Arrow strings."""

    name: str
    cells: Any

    @property
    def is_text(self) -> bool:
        return is_arrow(self.cells) or self.cells.dtype == object

    @cached_property
    def sample(self) -> list[str]:
        """Cells from all along the column, as text. Empty ones only if there are no others."""
        rows = np.unique(np.linspace(0, len(self.cells) - 1, SAMPLE_CELLS).astype(int))
        cells = [self.cells[row] for row in rows.tolist()]
        texts = [text for cell in cells if (text := str(cell).strip()) not in ("", "nan")]
        if not texts and len(self.cells) > SAMPLE_CELLS:
            texts = [str(label) for label in self.labels[1][:SAMPLE_CELLS].dropna() if label != ""]
        return texts

    @cached_property
    def labels(self) -> tuple[np.ndarray, pd.Index]:
        """A code for each row, and the distinct cells in order of appearance."""
        if is_arrow(self.cells):
            coded = self.cells.dictionary_encode().combine_chunks()
            codes, distinct = coded.indices.to_numpy(), pd.Index(coded.dictionary.to_pandas())
        else:
            codes, distinct = pd.factorize(self.cells, use_na_sentinel=False)
        if not self.is_text:
            return codes, pd.Index(distinct)
        merged, distinct = pd.factorize(pd.Index(distinct, dtype=str).str.strip())
        return codes if len(distinct) == len(merged) else merged[codes], distinct

    def parts(self) -> Iterator[Any]:
        """The cells, some thousands at a time."""
        if is_arrow(self.cells):
            yield from (chunk.cast("string") for chunk in self.cells.chunks)
        else:
            for start in range(0, len(self.cells), PART_CELLS):
                yield self.cells[start : start + PART_CELLS]

    def where(self, kept: np.ndarray) -> "Column":
        cells = self.cells.filter(kept) if is_arrow(self.cells) else self.cells[kept]
        return Column(self.name, cells)


@dataclass(frozen=True)
class Table:
    """`line_of` gives the line of a row, for messages. `units` are those of a row of units."""

    columns: list[Column]
    line_of: Callable[[int], int] = lambda row: row + 1
    separator: str = ""
    units: tuple[str, ...] = ()

    @classmethod
    def of_frame(cls, frame: pd.DataFrame) -> "Table":
        """Numbers and times stay what they are, and all else becomes text."""
        return cls([Column(str(name).strip(), _cells(column)) for name, column in frame.items()])

    def __len__(self) -> int:
        return len(self.columns[0].cells)

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def where(self, kept: np.ndarray) -> "Table":
        """The rows that are `kept`."""
        rows, columns = np.flatnonzero(kept), [column.where(kept) for column in self.columns]
        return replace(self, columns=columns, line_of=lambda row: self.line_of(int(rows[row])))


def is_arrow(cells: Any) -> bool:
    return hasattr(cells, "to_pylist")


def texts_of(part: Any) -> list[str]:
    return [cell.strip() for cell in (part.to_pylist() if is_arrow(part) else part)]


def combine(columns: list[Column], joint: str) -> tuple[np.ndarray, pd.Index]:
    """`Column.labels` of several columns at once, as text."""
    codes, labels = columns[0].labels
    if labels.dtype.kind == "f" and (labels % 1 == 0).all():
        labels = labels.astype(np.int64)
    labels = labels.astype(str)
    if len(columns) == 1:
        return codes, labels
    rest_codes, rest = combine(columns[1:], joint)
    codes, pairs = pd.factorize(codes.astype(np.int64) * len(rest) + rest_codes)
    return codes, labels[pairs // len(rest)] + joint + rest[pairs % len(rest)]


def _cells(column: pd.Series) -> Any:
    if column.dtype.kind == "M":
        return pd.DatetimeIndex(column)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return column.to_numpy()
    return column.astype(object).where(column.notna(), "").astype(str).to_numpy(object)
