"""Finding a table's header among titles, units, totals and footers."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from gpuad.core.errors import InputError, UnknownFormat
from gpuad.io.tables.cells import Column, Table
from gpuad.io.tables.headings import TIME, heading
from gpuad.io.tables.text import SAMPLE_ROWS, Row
from gpuad.io.tables.times import CLOCK, looks_like_date
from gpuad.io.units import parse_unit

TOTALS = {"total", "totals", "grandtotal", "sum", "sums", "subtotal", "average", "summe", "gesamt"}
NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,:/ eE+-]*")
NO_DATA = "the file has no data. It needs a header and at least one row."


@dataclass(frozen=True)
class Header:
    """The names of the columns. The body begins at row `end`, which is after line `last_line`."""

    names: list[str]
    end: int
    last_line: int
    written: list[str]
    units: tuple[str, ...] = ()

    @classmethod
    def find(cls, rows: list[Row], notices: list[str]) -> "Header":
        """Among the first rows."""
        if len(rows) < 2:
            raise UnknownFormat(NO_DATA)
        start = _position(rows[:SAMPLE_ROWS])
        if start:
            notices.append(f"Skipped the title above the header on line {rows[start][0]}.")
        names, units, end = list(rows[start][1]), tuple[str, ...](), start + 1
        names[0] = names[0].lstrip("# ") or names[0]
        for line, row in rows[end : end + 3]:
            if _has_numbers(row) or len(row) > len(names) + 1 or end == len(rows) - 1:
                break
            if not _has_numbers(rows[min(start + 4, len(rows) - 1)][1]):
                break  # A table of words.
            if _are_units(row):
                units = tuple(cell.strip("()[]") for cell in row)
                notices.append(f"Read line {line} as units.")
            elif _tells_apart(names, row):
                names = _joined(names, row)
            elif not row[0] or all(set(cell) <= set("-=:+") for cell in row):
                notices.append(f"Skipped line {line}, below the header.")
            else:
                break
            end += 1
        return cls(names, end, rows[end - 1][0], rows[start][1], units)

    def fit(self, row: list[str], separator: str) -> list[str] | None:
        """The row with a cell for each column; None if it has too few or too many."""
        width = len(self.names)
        if len(row) == width + 1 and separator == " ":  # Then a date and its clock have split.
            for i in [i for i in range(1, min(width, 4) + 1) if CLOCK.fullmatch(row[i])][:1]:
                return [*row[: i - 1], f"{row[i - 1]} {row[i]}", *row[i + 1 :]]
        if len(row) == width:
            return row
        if any(self.names[len(row) :]) or any(row[width:]):
            return None
        return (row + [""] * width)[:width]

    def passes_over(self, row: list[str]) -> bool:
        """Whether a row is a comment, or the header again."""
        return row == self.written or (row[0].startswith("#") and not _has_numbers(row[1:]))

    def table(self, rows: list[Row], separator: str) -> Table:
        """Of rows that fit."""
        cells = np.empty((len(rows), len(self.names)), object)
        cells[:] = [row for _, row in rows]
        columns = [Column(name, cells[:, i]) for i, name in enumerate(self.names)]
        return Table(columns, [line for line, _ in rows].__getitem__, separator, self.units)

    def misfit(self, line: int, row: list[str]) -> str:
        return (
            f"line {line}: {len(row)} fields, but the header has {len(self.names)}. Give every "
            "row a field per column, and quote values that hold the separator."
        )


def to_table(rows: list[Row], separator: str, notices: list[str]) -> Table:
    """The cells below the header."""
    header = Header.find(rows, notices)
    body = [(line, row) for line, row in rows[header.end :] if not header.passes_over(row)]
    while len(body) > 1 and (what := footer(body, header)):
        notices.append(f"Skipped the {what} on line {body.pop()[0]}.")
    if not body:
        raise UnknownFormat(NO_DATA)
    for place, (line, row) in enumerate(body):
        if (fitted := header.fit(row, separator)) is None:
            raise InputError(header.misfit(line, row))
        body[place] = line, fitted
    return header.table(body, separator)


def _position(rows: list[Row]) -> int:
    widths = [max(i for i, cell in enumerate(row, 1) if cell) for _, row in rows]
    counts = Counter(width for width in widths[len(widths) // 2 * (len(widths) > 9) :] if width > 1)
    usual = max(counts, key=lambda width: (counts[width], width), default=1)
    for position, (_, row) in enumerate(rows[:-1]):
        if _has_numbers(row[:1]):
            break
        # A title may be keys and values, and have a date among them.
        names_time = heading(row[0]) in TIME and not any(map(looks_like_date, row[1:2]))
        if names_time and widths[position] >= usual - 1 and widths[position] > 1:
            is_second_level = position and widths[position - 1] >= max(usual - 1, 3)
            return position - bool(is_second_level and not rows[position - 1][1][0])
    for position, width in enumerate(widths[:-1]):
        if width >= usual and position and not _has_numbers(rows[position][1]):
            return position
        if width >= usual:
            break
    for position, width in enumerate(widths[:-1]):
        is_short = width < usual or rows[position][1][0].startswith("#")
        if not (width == 1 < usual or (is_short and not _has_numbers(rows[position + 1][1]))):
            return position
    raise UnknownFormat(NO_DATA)


def _has_numbers(row: list[str]) -> bool:
    return any(NUMERIC.fullmatch(cell) or looks_like_date(cell) for cell in row)


def _are_units(row: list[str]) -> bool:
    cells = [cell.strip("()[]") for cell in row[1:] if cell]
    known = [cell for cell in cells if parse_unit(cell) and (len(cell) > 1 or not row[0])]
    return 2 * len(known) >= len(cells) > 0


def _tells_apart(names: list[str], row: list[str]) -> bool:
    """Whether a row is a second level of names, as under merged cells, or names the first."""
    if not names[0] and row[0] and not any(row[1:]):
        return True
    below = [name for name, cell in zip(names[1:], row[1:], strict=False) if cell]
    return "" in below or len(set(below)) < len(below)


def _joined(names: list[str], row: list[str]) -> list[str]:
    joined, above = [row[0] or names[0]], ""
    for name, cell in zip(names[1:], row[1:] + [""] * len(names), strict=False):
        above = name or above
        joined.append(":".join(filter(None, (above, cell))) if cell else name)
    return joined


def footer(body: list[Row], header: Header) -> str | None:
    """What the last row is, if it holds no measurements."""
    row = body[-1][1]
    # In a long table, "total" on several rows is the name of a series.
    if heading(row[0]) in TOTALS and all(other[0] != row[0] for _, other in body[:-1]):
        return "totals"
    is_sentence = " " in row[0] and not row[0][0].isdigit() and not looks_like_date(row[0])
    is_sentence |= not any(map(str.isalnum, row[0]))
    is_short = len(row) < len(header.names) and not any(map(str.isdigit, "".join(row)))
    is_alone = is_sentence and not any(row[1:]) and len(header.names) > 1
    return "footer" if is_short or is_alone else None
