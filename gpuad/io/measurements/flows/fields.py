"""The fields of flow records as numbers, times and names."""

import re

import numpy as np
import pandas as pd

from gpuad.core.errors import InputError
from gpuad.io.tables.cells import Column
from gpuad.io.tables.numbers import find_decimal, parse_numbers
from gpuad.io.tables.times import SERIAL_DAYS, parse_times

LAST_MILLISECOND = 2**33 * 1000
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,]\d{3})+")


def filled(column: pd.Series | None, fallback: pd.Series) -> pd.Series:
    """`fallback` where the column is absent, empty or zero."""
    if column is None:
        return fallback
    return column.where(column.notna() & ~column.astype(str).isin(("0", "0.0", "")), fallback)


def labels(column: pd.Series, blank: str = "unknown") -> np.ndarray:
    cells = column.astype(object).where(column.notna(), "").tolist()
    return np.array([_text(cell) or blank for cell in cells], dtype=object)


def numbers(column: pd.Series, whole: bool = True) -> np.ndarray:
    """Zero or more. In `whole` numbers, a mark before three digits separates thousands."""
    cells = Column(str(column.name), labels(column, ""))
    grouped = whole and next(filter(_GROUPED.fullmatch, cells.sample), None)
    if grouped:
        mark = "," if "." in grouped else "."
    elif whole:
        mark = find_decimal([cells], "") or "."
    else:
        mark = "," if any("," in cell and "." not in cell for cell in cells.sample) else "."
    parsed = parse_numbers(cells, mark)
    for rows in parsed.units.values():
        parsed.values[rows] = np.nan
    valid = (parsed.values >= 0) & (parsed.values <= 2.0**64)
    require(valid, column, "a plain number of zero or more")
    return parsed.values


def milliseconds(
    column: pd.Series, timezone: str | None, date_order: str | None
) -> tuple[np.ndarray, bool]:
    """Since 1970, and whether the times say their zone."""
    codes, written = pd.factorize(labels(column, ""))
    is_epoch = re.fullmatch(r"\d+([.,]\d+)?", written[0], re.ASCII)
    if is_epoch and not SERIAL_DAYS[0] <= float(written[0].replace(",", ".")) < SERIAL_DAYS[1]:
        epoch = numbers(column, whole=False)
        # Since 1973, the size of an epoch time tells its unit.
        scale = np.select([epoch > 1e17, epoch > 1e14, epoch > 1e11], [1e-6, 1e-3, 1], 1e3)
        require(epoch * scale < LAST_MILLISECOND, column, "a time")
        return np.asarray(np.floor(epoch * scale + 1e-3), dtype=np.int64), True
    times = parse_times(pd.Index(written, dtype=str), date_order)
    is_time = np.asarray(times.notna()) & isinstance(times, pd.DatetimeIndex)
    require(is_time[codes], column, "a time like 2024-01-31 12:00:00")
    has_zone = times.tz is not None
    if timezone and not has_zone:
        times = times.tz_localize(timezone, ambiguous="NaT", nonexistent="NaT")
        remedy = "Clocks changed then. Export with TZ=UTC and pass --timezone UTC"
        require(np.asarray(times.notna())[codes], column, f"one moment in {timezone}", remedy)
    return np.asarray(times.as_unit("ms").asi8)[codes], has_zone


def require(
    valid: np.ndarray, column: pd.Series, kind: str, remedy: str = "Correct or remove the line"
) -> None:
    if not valid.all():
        row = int(valid.argmin())
        raise InputError(
            f"{column.name} on line {column.index[row]:,} is {str(column.iloc[row])[:40]!r}, "
            f"which is not {kind}. {remedy}."
        )


def _text(cell: object) -> str:
    text = str(cell).strip()
    return text if text.isascii() else text.encode(errors="replace").decode()
