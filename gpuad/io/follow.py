"""Reading a CSV file, or standard input, while it is still being written."""

import csv
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from gpuad.core.errors import InputError
from gpuad.io.numbers import is_missing
from gpuad.io.times import parse_time

POLL_SECONDS = 0.2
MAX_LINE_BYTES = 2**24


def follow_lines(path: Path, once: bool) -> Iterator[bytes]:
    """Yield whole lines, and b"" on having caught up. Only the very last may lack its newline.

    A file that is replaced or truncated is read again from its start.
    """
    if str(path) == "-":
        while line := sys.stdin.buffer.readline(MAX_LINE_BYTES):
            yield from (line, b"")
        return
    while True:
        try:
            file = path.open("rb")
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from error
        with file:
            inode, line = path.stat().st_ino, b""
            while True:
                line += file.readline(MAX_LINE_BYTES)
                if len(line) >= MAX_LINE_BYTES:
                    raise InputError(f"{path} has a line of over {MAX_LINE_BYTES:,} bytes.")
                if line.endswith(b"\n"):
                    yield line
                    line = b""
                    continue
                yield b""
                if once:
                    yield line
                    return
                if path.exists() and (
                    path.stat().st_ino != inode or path.stat().st_size < file.tell()
                ):
                    break
                time.sleep(POLL_SECONDS)


def split_line(line: bytes) -> list[str]:
    """The fields of one line. Raises ValueError if it is not UTF-8 CSV."""
    try:
        fields = next(csv.reader([line.decode("utf-8-sig")], skipinitialspace=True), [])
    except csv.Error as error:
        raise ValueError(str(error)) from error
    return [field.strip() for field in fields]


def is_new_header(fields: list[str], header: list[str]) -> bool:
    """Whether a line names the columns again, as the first of a rotated file does."""
    # With an unnamed time column, a row that lacks its time starts like the header too.
    return fields[:1] == header[:1] and (header[0] != "" or sorted(fields) == sorted(header))


def parse_row(fields: list[str], width: int) -> tuple[pd.Timestamp | int, np.ndarray]:
    """A time or step number, and `width` values. Raises ValueError with the cause."""
    if len(fields) != width + 1:
        raise ValueError(f"it has {len(fields)} fields, and the header {width + 1}")
    values = np.array([np.nan if is_missing(f) else float(f) for f in fields[1:]])
    if np.isinf(values).any():
        raise ValueError("it holds an infinite value")
    return parse_time(fields[0]), values
