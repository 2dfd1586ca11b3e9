"""The plain CSV form: loads with a time column first, routing with a link column first."""

import csv
import os
from pathlib import Path

import numpy as np
import pandas as pd

from gpuad.core.errors import InputError

MISSING_WORDS = ["", "nan", "na", "n/a", "#n/a", "null", "none"]
# Epoch times from 1973 to 2286, in each unit. Smaller numbers count steps.
EPOCH_UNITS = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


def read_loads(path: str | os.PathLike[str]) -> pd.DataFrame:
    """A table with a row per step, indexed by its first column, and a column per series."""
    table = _read_numbers(path)
    table.index = _parse_times(table.index, path)
    return table.sort_index() if table.index.dtype.kind in "if" else table


def read_routing(path: str | os.PathLike[str]) -> pd.DataFrame:
    """A table with a row per link, named in its first column, and a column per flow."""
    return _read_numbers(path)


def _read_numbers(path: str | os.PathLike[str]) -> pd.DataFrame:
    try:
        with Path(path).open(encoding="utf-8-sig", newline="") as file:
            lines = enumerate(csv.reader(file, skipinitialspace=True), start=1)
            rows = {line: row for line, row in lines if "".join(row).strip()}
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except (UnicodeDecodeError, csv.Error) as error:
        raise InputError(f"{path} is not UTF-8 text. Save it as a UTF-8 CSV file.") from error
    if len(rows) < 2:
        raise InputError(f"{path} has no data. It needs a header and at least one row.")
    header = [name.strip() for name in rows.pop(min(rows))]
    if len(header) < 2:
        raise InputError(f"{path}: the first line must name the columns, separated by commas.")
    for line, row in rows.items():
        if len(row) != len(header):
            raise InputError(
                f"{path}, line {line}: {len(row)} fields, but the header has {len(header)}."
            )
    cells = np.array(list(rows.values()), dtype=object)
    text = pd.Series(cells[:, 1:].ravel()).str.strip()
    numbers = pd.to_numeric(text, errors="coerce").to_numpy(np.float64)
    unread = text[np.isnan(numbers)]
    for cell in unread.index[~unread.str.lower().isin(MISSING_WORDS)][:1]:
        row_number, column = divmod(cell, len(header) - 1)
        raise InputError(
            f"{path}, line {list(rows)[row_number]}, column {header[column + 1]!r}: "
            f"{text[cell]!r} is not a number. Leave missing values empty."
        )
    index = pd.Index([name.strip() for name in cells[:, 0]], name=header[0])
    table = pd.DataFrame(numbers.reshape(len(index), -1), index=index, columns=header[1:])
    # A separator at the end of each line is not a series.
    return table.loc[:, (table.columns != "") | table.notna().any().to_numpy()]


def _parse_times(text: pd.Index, path: str | os.PathLike[str]) -> pd.Index:
    numbers = pd.to_numeric(text, errors="coerce")
    if numbers.notna().all():
        for unit, per_second in EPOCH_UNITS.items():
            if 1e8 <= np.median(numbers) / per_second < 1e10:
                return pd.to_datetime(numbers, unit=unit)
        gaps = np.diff(np.sort(numbers))
        if (numbers % 1).any() or (gaps == 0).any() or len(set(gaps)) > 1:
            raise InputError(
                f"{path}: the first column, {text.name!r}, must hold times or evenly spaced step "
                "numbers. Add a time column, and keep missing steps as rows with empty values."
            )
        return numbers
    zoned = text.str.contains(r"(?:Z|:\d\d(?:\.\d+)?\s?[+-]\d\d(?::?\d\d)?)$")
    if zoned.any() and not zoned.all():
        raise InputError(f"{path}: some times have a zone and some do not. Give it in all or none.")
    times = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=bool(zoned.any()))
    if times.hasnans:
        raise InputError(
            f"{path}: {text[times.isna()][0]!r} in the first column is not a time. Write times "
            "as 2024-03-01 14:05:00, or as epoch seconds."
        )
    return times
