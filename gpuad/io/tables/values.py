"""The value columns of a table as numbers in one unit."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gpuad.core.errors import InputError, listing
from gpuad.io.tables.cells import Column, Table
from gpuad.io.tables.numbers import (
    Numbers,
    find_decimal,
    marks_of,
    parse_numbers,
    refuse_grouping_points,
)
from gpuad.io.units import Unit, common_unit, parse_unit, split_unit, unconverted

# A cell that is no number counts as missing only beside this many that are.
MIN_GOOD_CELLS = 10
# Words stand for failed polls. Cells with digits may hold what we fail to read, so few may.
MAX_GARBLED_SHARE = 0.01
_WORD = re.compile(r"\D*|#.*")


@dataclass
class ValueReader:
    """What the first rows settle holds for those that follow, which are never refused singly."""

    decimal: str | None = None
    exact: bool = False
    wanted: Unit | None = None  # what the user says that all series measure
    forgiving: bool = False
    targets: list[Unit | None] | None = None  # the unit of each column
    unit: str | None = None  # of all columns, if they share one
    lost: list[str] = field(default_factory=list)  # where the last read found no number
    doubts: list[str] = field(default_factory=list)  # notices about the units

    def read(self, table: Table, places: list[int], stated: Column | None) -> list[np.ndarray]:
        """The values at these `places`. A `stated` column has the unit of each row."""
        columns = [table.columns[place] for place in places]
        guesses = self.decimal is None and bool(table.separator) and not self.forgiving
        self.decimal = self.decimal or find_decimal(columns, table.separator)
        parsed = [parse_numbers(column, self.decimal or ".", self.exact) for column in columns]
        self.lost = []
        for place, column, numbers in zip(places, columns, parsed, strict=True):
            if guesses and self.decimal == "." and not numbers.units:
                refuse_grouping_points(numbers.values, column.name)
            below = parse_unit(table.units[place]) if place < len(table.units) else None
            _add_units(numbers, split_unit(column.name)[1] or below, stated)
            if numbers.bad:
                self._judge_bad_cells(numbers, column, table)
        if self.targets is None:
            self._choose_units(parsed)
            if self.wanted and not self.unit:
                self._prefer(self.wanted, columns, parsed)
        assert self.targets is not None
        for column, numbers, target in zip(columns, parsed, self.targets, strict=True):
            _convert(numbers, target, column)
        return [numbers.values for numbers in parsed]

    def _judge_bad_cells(self, numbers: Numbers, column: Column, table: Table) -> None:
        def describe(row: int) -> str:
            cell = numbers.bad[row][:40]
            return f"line {table.line_of(row)}, column {column.name!r}: {cell!r} is not a number"

        garbled = [row for row, cell in numbers.bad.items() if not _WORD.fullmatch(cell)]
        good = len(numbers.values) - len(numbers.bad)
        for row in [row for row in garbled[:100] if marks_of(numbers.bad[row])][:1]:
            if not self.forgiving:
                raise InputError(
                    f"{describe(row)} with the decimal mark {self.decimal!r}. Use one mark "
                    "throughout, or check --decimal."
                )
        too_many = good < MIN_GOOD_CELLS or len(garbled) > max(1, MAX_GARBLED_SHARE * good)
        if too_many and not self.forgiving:
            raise InputError(
                f"{describe((garbled or list(numbers.bad))[0])}. Leave missing values empty, or "
                "name the columns to read with --value."
            )
        more = len(numbers.bad) - 1
        first = describe(next(iter(numbers.bad)))
        self.lost.append(first + (f", nor are {more:,} more there" if more else ""))

    def _choose_units(self, parsed: list[Numbers]) -> None:
        stated = {unit for numbers in parsed for unit in numbers.units}
        shared = common_unit(stated) if stated else None
        self.targets = [
            (shared or common_unit(set(numbers.units))) if numbers.units else shared
            for numbers in parsed
        ]
        state_it = (n.units or not np.any(pd.notna(n.values) & (n.values != 0)) for n in parsed)
        if shared and shared.base and all(state_it):
            self.unit = shared.text
        elif shared:
            pairs = zip(self.targets, parsed, strict=True)
            self.targets = [target if numbers.units else None for target, numbers in pairs]

    def _prefer(self, wanted: Unit, columns: list[Column], parsed: list[Numbers]) -> None:
        """Where the columns share no unit, convert those that state one of the `wanted` kind."""
        assert self.targets is not None
        fits = [any(unit.per(wanted) for unit in numbers.units) for numbers in parsed]
        if not any(numbers.units for numbers in parsed):
            return
        self.targets = [wanted if fit else own for fit, own in zip(fits, self.targets, strict=True)]
        others = [
            column.name
            for column, numbers in zip(columns, parsed, strict=True)
            if not (numbers.units and all(unit.per(wanted) for unit in numbers.units))
        ]
        if others:
            self.doubts.append(unconverted(others, wanted))


def _add_units(numbers: Numbers, heading: Unit | None, stated: Column | None) -> None:
    """Give the cells that state no unit that of their row, or else that of their column."""
    if not (heading or stated or numbers.units):
        return
    bare = np.ones(len(numbers.values), bool)
    for rows in numbers.units.values():
        bare[rows] = False
    codes, labels = stated.labels if stated else (np.zeros(len(bare), int), [""])
    for code, label in enumerate(labels):
        unit = parse_unit(label) or (Unit(label, 1.0, label) if label else heading)
        if unit and (rows := np.flatnonzero(bare & (codes == code)).tolist()):
            numbers.units.setdefault(unit, []).extend(rows)
            bare[rows] = False
    _settle_milli(numbers.units)
    rest = np.flatnonzero(bare & pd.notna(numbers.values) & (numbers.values != 0)).tolist()
    if rest and numbers.units:
        numbers.units[Unit("", 1.0, "no unit")] = rest


def _settle_milli(units: dict[Unit, list[int]]) -> None:
    """Dashboards write mb/s below 1 b/s. Where nothing shows that, it is Mb/s in lower case."""
    letters = {unit.text[0] if unit.factor != 1 else "" for unit in units}
    if "M" in letters or ("" in letters and "k" not in letters and "g" not in letters):
        for unit in [unit for unit in units if unit.text[0] == "m" and unit.factor == 1e6]:
            if unit.text[1:] in ("b/s", "B/s", "p/s"):
                units[unit._replace(factor=1e-3)] = units.pop(unit)


def _convert(numbers: Numbers, target: Unit | None, column: Column) -> None:
    factors = {unit: unit.per(target or Unit("", 1.0, "")) for unit in numbers.units}
    if None in factors.values():
        # Rows of several metrics, each with its own unit, are told apart by their series.
        factors = {unit: factor or unit.factor for unit, factor in factors.items()}
        if any(not unit.base for unit in factors) and any(unit.base for unit in factors):
            raise InputError(
                f"the column {column.name!r} mixes units: {listing(u.text for u in factors)}. "
                "Give every cell a unit, or put theirs in the header."
            )
    for unit, rows in numbers.units.items():
        if (factor := factors[unit] or 1) != 1:
            with np.errstate(over="ignore"):
                numbers.values = (
                    numbers.values if numbers.values.flags.writeable else +numbers.values
                )
                numbers.values[rows] *= factor
