"""Delimited text as people save it, split into rows."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from gpuad.core.errors import InputError
from gpuad.io.decoding import to_utf8
from gpuad.io.files import Contents, read_large

MAX_BYTES = 2 * 2**30  # After decompression.
MAX_COLUMNS = 150_000
SAMPLE_ROWS, SAMPLE_BYTES = 200, 2**18
SEPARATORS = "\t;,|"  # On a tie the earlier wins, since commas also occur inside numbers.

Row = tuple[int, list[str]]  # A line number and its stripped cells.


@dataclass(frozen=True)
class Delimited:
    """UTF-8 text and its separator."""

    data: Contents
    separator: str

    @classmethod
    def of(cls, data: Contents) -> "Delimited":
        """With the separator that the text declares, or that splits it most evenly."""
        if declared := re.match(rb'"?sep=([ !#-~\t])"?[,;\t]*(?=[\r\n])', data):
            return cls(data[declared.end() :], declared[1].decode())
        text = max((cls(data, separator) for separator in SEPARATORS), key=cls._regularity)
        spaced = cls(data, " ")
        # In columns lined up with spaces, a comma is a decimal mark or a part of a title.
        return text if 2 * text._regularity() > spaced._regularity() else spaced

    def rows(self) -> Iterator[Row]:
        """The rows that are not empty."""
        lines = io.TextIOWrapper(
            io.BufferedReader(_Reader(self.data)), encoding="utf-8", newline=""
        )
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
        try:
            for row in reader:
                require_width(len(row))
                cells = [cell.strip() for cell in row]
                if any(cells):
                    ends_in_a_space = self.separator == " " and not cells[-1]
                    yield reader.line_num, cells[:-1] if ends_in_a_space else cells
        except csv.Error as error:
            raise InputError(f"line {reader.line_num}: {error}. Close any open quote.") from error

    def first_rows(self) -> list[Row]:
        """Enough to find the header by."""
        rows, cells = [], 0
        for row in islice(self.rows(), SAMPLE_ROWS):
            rows.append(row)
            if (cells := cells + len(row[1])) > SAMPLE_BYTES and len(rows) > 3:
                break
        return rows

    def _regularity(self) -> int:
        """How many of the first rows split into the same number of fields."""
        if self.data.find(self.separator.encode(), 0, 2**20) < 0:
            return 0
        try:
            widths = Counter(len(row) for _, row in self.first_rows() if len(row) > 1)
        except TooWide:
            raise
        except InputError:  # With the wrong separator, a wide row is one oversized field.
            return 0
        return max(widths.values(), default=0)


class TooWide(InputError):
    """Whichever the separator."""


def require_width(columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise TooWide(
            f"{columns:,} columns are over the limit of {MAX_COLUMNS:,}. If times run across the "
            "columns, save the table with a row for each time."
        )


def read_delimited(path: Path, encoding: str | None, notices: list[str]) -> Delimited:
    """Decompress and decode a file, and find its separator."""
    data = read_large(path, MAX_BYTES)
    # One pass tells plain ASCII, which need not be copied: as signed bytes, all else is 0 or less.
    if encoding or np.frombuffer(data, np.int8).min(initial=1) <= 0 or data[-1:] == b"\x1a":
        whole, data = bytes(data), b""
        data = to_utf8(whole, encoding, notices).removesuffix(b"\x1a")
    return Delimited.of(data)


class _Reader(io.RawIOBase):
    """Unlike `io.BytesIO`, it does not copy what is no `bytes`."""

    def __init__(self, data: Contents) -> None:
        self._data, self._place = data, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        part = self._data[self._place : self._place + len(buffer)]
        buffer[: len(part)], self._place = part, self._place + len(part)
        return len(part)
