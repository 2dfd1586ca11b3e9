"""Numbers with either decimal mark, any thousands separator, and a unit or none."""

import re
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from importlib import import_module
from itertools import accumulate, islice, repeat
from typing import Any

import numpy as np

from gpuad.core.errors import InputError
from gpuad.io.tables.cells import Column, is_arrow, texts_of
from gpuad.io.units import Unit, parse_unit

MISSING = [
    "",
    "nan",
    "-nan",
    "na",
    "n/a",
    "#n/a",
    "null",
    "none",
    "-",
    "--",
    "\\n",
    "\u2013",
    "\u2014",
]
# Parts are halved around odd cells, down to this many, which are read one by one.
SINGLY_CELLS = 32
THREADED_CELLS, MAX_THREADS = 200_000, 2
MAX_DOUBTFUL_CELLS = 5000
MIN_TELLING_CELLS = 5
_MISSING = set(MISSING)
_SPELLINGS = str.maketrans({"\u2212": "-"} | dict.fromkeys("\xa0\u202f\u2009'\u2019", " "))
_FULL_WIDTH = {code + 0xFEE0: chr(code) for code in range(ord("+"), ord("9") + 1)}
_PATTERNS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} ]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+"
        rf"[{group}]\d{{3}})(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d+)?|[-+]?inf(?:inity)?",
        re.IGNORECASE | re.ASCII,
    )
    for mark, group in (".,", ",.")
}
_TO_PLAIN = {mark: str.maketrans({" ": None, ".": None, ",": None} | {mark: "."}) for mark in ".,"}
_WITH_UNIT = re.compile(r"(.*\d) ?(\D{1,24})")


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def split_number(cell: str) -> tuple[str, Unit | None]:
    """What may be a number, and the known unit after it."""
    if not cell.isascii() or "'" in cell:
        cell = cell.translate(_SPELLINGS).translate(_FULL_WIDTH).strip()
    if len(cell) < 80 and not cell[-1:].isdigit():
        if cell.startswith('="') and cell.endswith('"'):  # How a spreadsheet keeps digits as text.
            return cell[2:-1], None
        if (found := _WITH_UNIT.fullmatch(cell)) and (unit := parse_unit(found[2])):
            return found[1], unit
    return cell, None


def marks_of(cell: str) -> list[str]:
    """The decimal marks under which `cell` is a number."""
    number = split_number(cell)[0]
    return [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(number)]


def find_decimal(columns: Iterable[Column], separator: str) -> str | None:
    """The decimal mark that the first telling cell shows; None if no cell has a mark."""
    columns = list(columns)
    if separator and not all(column.is_text for column in columns):
        return "."  # The quick parser has found the point already.
    doubtful, mark = None, None
    for cell in islice(_marked_cells(columns), MAX_DOUBTFUL_CELLS):
        if len(marks := marks_of(cell)) == 1:
            return marks[0]
        # 1.234 is a fraction, except among semicolons, which suggest a comma locale.
        if marks and ("," in cell or separator == ";"):
            doubtful = doubtful or cell
        mark = "." if marks else mark
    if doubtful:
        raise _ambiguous(repr(doubtful))
    return mark


def refuse_grouping_points(values: np.ndarray, name: str) -> None:
    """Refuse a column such as 934, 1.008, 987, whose points are likelier to mark thousands."""
    values = np.abs(values[:MAX_DOUBTFUL_CELLS].astype(float))
    values = values[values > 0]
    whole = values % 1 == 0
    hundreds, marked = values[whole & (values >= 100)], values[~whole]
    if len(hundreds) < MIN_TELLING_CELLS or len(marked) == 0 or hundreds.max() >= 1000:
        return
    thousandths = np.rint(1000 * marked)
    if (
        1 < marked.min() <= marked.max() < 100
        and np.allclose(thousandths, 1000 * marked, rtol=1e-6)
        and (thousandths % 10).any()
    ):
        raise _ambiguous(f"in the column {name!r}, {marked[0]:.3f} beside {hundreds[0]:.0f}")


def _ambiguous(what: str) -> InputError:
    return InputError(
        f"{what} is ambiguous: its mark may separate decimals or thousands. "
        "Give the decimal mark with --decimal . or --decimal ,"
    )


@dataclass
class Numbers:
    """A column's values. Those of the `bad` cells are NaN."""

    values: np.ndarray
    units: dict[Unit, list[int]] = field(default_factory=dict)  # with the rows that state each
    bad: dict[int, str] = field(default_factory=dict)  # by row


def parse_numbers(column: Column, mark: str, exact: bool = False) -> Numbers:
    """Floats. With `exact`, whole numbers are Python ints."""
    if not column.is_text:
        cells = np.asarray(column.cells)
        if cells.dtype.kind == "M":
            return Numbers(np.full(len(cells), np.nan), bad=dict(enumerate(map(str, cells))))
        if exact and cells.dtype.kind in "iu":
            return Numbers(cells.astype(object))
        return _finite(
            Numbers(cells if cells.dtype == np.float32 else cells.astype(float, copy=False))
        )
    found = Numbers(np.empty(len(column.cells), object if exact else float))
    parts = list(column.parts())
    jobs = parts, accumulate(map(len, parts), initial=0), repeat(mark), repeat(found)
    if is_arrow(column.cells) and len(column.cells) > THREADED_CELLS:
        with ThreadPoolExecutor(MAX_THREADS) as pool:  # Arrow lets go of the interpreter.
            list(pool.map(_parse_part, *jobs))
        found.bad = dict(sorted(found.bad.items()))
    else:
        list(map(_parse_part, *jobs))
    return _finite(found)


def _finite(found: Numbers) -> Numbers:
    if (infinite := (found.values == np.inf) | (found.values == -np.inf)).any():
        found.values = np.where(infinite, np.nan, found.values)
        found.bad |= dict.fromkeys(np.flatnonzero(infinite).tolist(), "infinity")
    return found


def _parse_part(part: Any, start: int, mark: str, found: Numbers, tidied: bool = False) -> None:
    try:
        found.values[start : start + len(part)] = _cast(part, mark, found.values.dtype == object)
    except (ValueError, OverflowError):
        if len(part) <= SINGLY_CELLS:
            _parse_singly(texts_of(part), start, mark, found)
        elif not tidied:
            _parse_part(_with_nulls(part), start, mark, found, True)
        else:
            half = len(part) // 2
            _parse_part(part[:half], start, mark, found, True)
            _parse_part(part[half:], start + half, mark, found, True)


def _cast(part: Any, mark: str, exact: bool) -> np.ndarray:
    """By compiled code, which raises ValueError unless every cell is a plain number."""
    if is_arrow(part):
        if mark == ",":
            compute = import_module("pyarrow.compute")
            part = compute.replace_substring(compute.replace_substring(part, ".", "?"), ",", ".")
        return part.cast("uint64" if exact else "float64").to_numpy()
    joined = "\0".join(part)
    if "_" in joined or (mark == "," and "." in joined):
        raise ValueError("Python would read more than is meant.")
    if mark == ",":
        part = np.array(joined.replace(",", ".").split("\0"), object)
    return part.astype(np.uint64 if exact else float)


def _with_nulls(part: Any) -> Any:
    """Without the commonest obstacles to `_cast`."""
    if not is_arrow(part):
        return np.where(part == "", "nan", part)
    compute = import_module("pyarrow.compute")
    part = compute.ascii_trim_whitespace(part)
    words = import_module("pyarrow").array([*MISSING, "N/A", "NA", "NULL"])
    return compute.if_else(compute.is_in(part, words), "nan", part)


def _parse_singly(cells: list[str], start: int, mark: str, found: Numbers) -> None:
    exact = found.values.dtype == object
    for row, cell in enumerate(cells, start):
        number, unit = split_number(cell)
        if _PATTERNS[mark].fullmatch(number):
            plain = number.translate(_TO_PLAIN[mark])
            is_whole = exact and plain.isdigit() and len(plain) < 30
            found.values[row] = int(plain) if is_whole else float(plain)
            if unit:
                found.units.setdefault(unit, []).append(row)
        else:
            found.values[row] = np.nan
            if not is_missing(cell):
                found.bad[row] = cell


def _marked_cells(columns: Iterable[Column]) -> Iterator[str]:
    for column in (column for column in columns if column.is_text):
        for part in column.parts():
            whole = part.buffers()[2].to_pybytes() if is_arrow(part) else "".join(part).encode()
            if b"." in whole or b"," in whole:
                for start in range(0, len(part), 256):
                    cells = texts_of(part[start : start + 256])
                    yield from (cell for cell in cells if "." in cell or "," in cell)
