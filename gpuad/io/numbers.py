"""Numbers with either decimal mark and any thousands separator."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from gpuad.core.errors import InputError

MISSING_WORDS = ["", "nan", "na", "n/a", "#n/a", "null", "none"]
_MISSING = {*MISSING_WORDS, "-", "\\n"}
_SPELLINGS = str.maketrans({"\u2212": "-"} | dict.fromkeys("\xa0\u202f\u2009'\u2019", " "))
_PATTERNS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} ]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+"
        rf"[{group}]\d{{3}})(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d+)?|[-+]?inf(?:inity)?",
        re.IGNORECASE,
    )
    for mark, group in (".,", ",.")
}


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def marks_of(cell: str) -> list[str]:
    """The decimal marks under which `cell` is a number."""
    cell = cell.translate(_SPELLINGS)
    return [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell)]


def find_decimal(cells: Iterable[str], separator: str) -> str:
    """The decimal mark that the first telling cell shows."""
    doubtful = None
    for cell in cells:
        if "." in cell or "," in cell:
            marks = marks_of(cell)
            if len(marks) == 1:
                return marks[0]
            # 1.234 is a fraction, except among semicolons, which suggest a comma locale.
            if marks and ("," in cell or separator == ";"):
                doubtful = doubtful or cell
    if doubtful:
        raise InputError(
            f"{doubtful!r} is ambiguous: its mark may separate decimals or thousands. "
            "Give the decimal mark with --decimal . or --decimal ,"
        )
    return "."


def parse_numbers(
    cells: pd.DataFrame, decimal: str | None, separator: str, exact: bool = False
) -> pd.DataFrame:
    """Floats from columns of strings or numbers. With `exact`, integers stay Python ints."""
    columns = [column for _, column in cells.items()]
    texts = (cell for column in columns if column.dtype.kind not in "biuf" for cell in column)
    mark = decimal or find_decimal(texts, separator)
    parsed = {i: _parse_column(column, mark, exact) for i, column in enumerate(columns)}
    return pd.DataFrame(parsed, index=cells.index, copy=False).set_axis(cells.columns, axis=1)


def _parse_column(column: pd.Series, mark: str, exact: bool) -> pd.Series:
    if column.dtype.kind in "iu" and exact:
        return column.astype(object).where(column.notna(), np.nan)
    if column.dtype in (np.float32, np.float64):
        return column
    if column.dtype.kind in "biuf":
        return pd.Series(column.to_numpy(np.float64, na_value=np.nan), index=column.index)
    to_plain = str.maketrans({" ": None, ".": None, ",": None} | {mark: "."})
    plain = []
    for line, cell in zip(column.index, column.tolist(), strict=True):
        spelled = cell if cell.isascii() and "'" not in cell else cell.translate(_SPELLINGS)
        if _PATTERNS[mark].fullmatch(spelled):
            plain.append(spelled.translate(to_plain))
        elif is_missing(cell):
            plain.append("nan")
        else:
            remedy = (
                f" with the decimal mark {mark!r}. Use one mark throughout, or check --decimal."
                if marks_of(cell)
                else ". Write numbers without units, and leave missing values empty."
            )
            raise InputError(
                f"line {line}, column {column.name!r}: {cell!r} is not a number{remedy}"
            )
    if exact and all(cell == "nan" or cell.lstrip("+-").isdigit() for cell in plain):
        whole = [np.nan if cell == "nan" else int(cell) for cell in plain]
        return pd.Series(whole, index=column.index, dtype=object)
    return pd.Series([float(cell) for cell in plain], index=column.index, dtype=np.float64)
