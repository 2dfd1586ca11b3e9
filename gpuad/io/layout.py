"""Which columns hold times, names and values, and turning long tables wide."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpuad.core.errors import InputError, listing
from gpuad.io.binary_tables import require_size
from gpuad.io.numbers import is_missing, marks_of
from gpuad.io.reading import plain_name

REMARK_NAMES = {"remark", "note", "comment"}
TIME_NAMES = {"time", "timestamp", "datetime", "date", "ts", "epoch", "step"}
SOURCE_NAMES = {"source", "src", "origin", "from"}
TARGET_NAMES = {"target", "dst", "dest", "destination", "to"}
SERIES_NAMES = {"link", "linkid", "series", "flow", "name", "id", "interface", "ifname", "ifindex"}


@dataclass(frozen=True)
class Roles:
    """Column positions. A wide table has no `names`; `time` may be a date and a clock."""

    time: list[int]
    names: list[int]
    values: list[int]


def find_roles(sample: pd.DataFrame, layout: str | None, notices: list[str]) -> Roles:
    """Tell the columns apart by their headers and first rows."""
    headers = [_plain(name) for name in sample.columns]
    time = [i for i, name in enumerate(headers) if name in TIME_NAMES][:1] or [0]
    if "date" in headers and "time" in headers:
        clock = headers.index("time")
        has_date = not re.match(r"\d\d?:\d\d", str(sample.iloc[0, clock]))
        time = [clock] if has_date else [headers.index("date"), clock]
    others = [i for i in range(len(headers)) if i not in time and headers[i] != "date"]
    others = without_remarks(sample.columns, others, notices)
    if not others:
        raise InputError("the header must name a time column and at least one series.")
    if layout == "wide" or (layout is None and len(others) == 1):
        return Roles(time, [], others)
    known = [i for i in others if headers[i] in SERIES_NAMES | SOURCE_NAMES | TARGET_NAMES]
    worded = [i for i in others if _holds_words(sample.iloc[:, i])]
    if not (layout or known or worded):
        return Roles(time, [], others)
    names = sorted({*known, *worded}) or others[:-1]
    values = [i for i in others if i not in names]
    if not names or not values:
        if layout is None:
            return Roles(time, [], others)  # Reading the values will name the first bad one.
        raise InputError("--layout long needs a time, a name and a numeric value in each row.")
    if not (layout or known or (len(values) == 1 and _is_keyed(sample, time, names))):
        raise InputError(
            f"the column {sample.columns[names[0]]!r} holds text, not numbers. Remove it, "
            "or give --layout long if it names the series."
        )
    return Roles(time, names, values)


def factorize(columns: pd.DataFrame, joint: str) -> tuple[np.ndarray, pd.Index]:
    """A code for each row, and the distinct labels in order of appearance."""
    first = columns.iloc[:, 0]
    if first.dtype == "category":  # From the quick parser, which leaves trailing spaces.
        merged, labels = pd.factorize(first.cat.categories.str.strip())
        codes = first.array.codes if len(labels) == len(merged) else merged[first.array.codes]
    else:
        codes, labels = pd.factorize(first, use_na_sentinel=False)
    if columns.shape[1] == 1:
        return codes, labels
    rest_codes, rest = factorize(columns.iloc[:, 1:], joint)
    codes, pairs = pd.factorize(codes.astype(np.int64) * len(rest) + rest_codes)
    heads, tails = labels[pairs // len(rest)], rest[pairs % len(rest)]
    return codes, heads.astype(str) + joint + tails.astype(str)


def widen(
    time_codes: np.ndarray, times: pd.Index, names: pd.DataFrame, values: pd.DataFrame
) -> pd.DataFrame:
    """A column per series. A series' second value for a time gets a second row."""
    headers = [_plain(name) for name in names.columns]
    sources = [i for i, name in enumerate(headers) if name in SOURCE_NAMES]
    targets = [i for i, name in enumerate(headers) if name in TARGET_NAMES]
    is_pair = len(headers) == 2 and len(sources) == len(targets) == 1
    if is_pair:
        names = names.iloc[:, sources + targets]
    codes, series = factorize(names, ">" if is_pair else ":")
    series = series.astype(str)
    if series.hasnans or (series == "").any():
        raise InputError(f"a row has nothing under {listing(names.columns)}. Name its series.")
    require_size(len(times), len(series) * values.shape[1])
    cells = np.multiply(time_codes, len(series), dtype=np.int64)
    cells += codes
    filled = np.zeros(len(times) * len(series), dtype=bool)
    filled[cells] = True
    if np.count_nonzero(filled) < len(cells):
        repeat = pd.Series(cells).groupby(cells).cumcount().to_numpy()
        time_codes, rows = pd.factorize(repeat * len(times) + time_codes)
        times, cells = times[rows % len(times)], time_codes * len(series) + codes
        require_size(len(times), len(series) * values.shape[1])
    numbers = values.to_numpy(object if any(values.dtypes == "object") else None)
    wide = np.full((len(times) * len(series), values.shape[1]), np.nan, dtype=numbers.dtype)
    for column in range(values.shape[1]):
        wide[:, column][cells] = numbers[:, column]
    if values.shape[1] > 1:
        series = pd.Index([f"{name}:{value}" for name in series for value in values.columns])
    return pd.DataFrame(wide.reshape(len(times), -1), index=times, columns=series, copy=False)


def link_column(headers: pd.Index) -> int:
    """The position of a routing table's link names."""
    return next((i for i, name in enumerate(headers) if _plain(name) == "link"), 0)


def without_remarks(headers: pd.Index, positions: list[int], notices: list[str]) -> list[int]:
    """Leave out the columns that are headed as free text."""
    remarks = [i for i in positions if _plain(headers[i]).removesuffix("s") in REMARK_NAMES]
    notices.extend(f"Ignored the column {headers[i]!r}." for i in remarks)
    return [i for i in positions if i not in remarks]


def _is_keyed(sample: pd.DataFrame, time: list[int], names: list[int]) -> bool:
    """Whether times or names recur, as they do in a long table."""
    return any(sample.iloc[:, key].duplicated().mean() >= 0.4 for key in (time, names))


def _plain(header: object) -> str:
    return plain_name(re.sub(r"\(.*\)", "", str(header)))  # Brackets hold units.


def _holds_words(column: pd.Series) -> bool:
    if column.dtype.kind in "biuf":
        return False
    present = [cell for cell in column.tolist() if not is_missing(cell)][:9]
    return bool(present) and not any(map(marks_of, present))
