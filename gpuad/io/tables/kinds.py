"""What a column holds, judged by a sample of its cells."""

import re
from enum import Enum, auto

import numpy as np

from gpuad.io.tables.cells import Column
from gpuad.io.tables.headings import suggests_key
from gpuad.io.tables.numbers import is_missing, marks_of
from gpuad.io.tables.times import CLOCK, looks_like_date

_ADDRESS = re.compile(r"((25[0-5]|2[0-4]\d|1?\d?\d)\.){3}(25[0-5]|2[0-4]\d|1?\d?\d)")


class Kind(Enum):
    EMPTY = auto()
    NUMBERS = auto()
    DATES = auto()
    CLOCKS = auto()
    WORDS = auto()


def kind_of(column: Column) -> Kind:
    if not column.is_text:
        return Kind.DATES if column.cells.dtype.kind == "M" else Kind.NUMBERS
    cells = [cell for cell in column.sample if not is_missing(cell)]
    if not cells:
        return Kind.EMPTY
    try:
        np.array(cells, float)
        if "_" not in "".join(cells):
            return Kind.NUMBERS
    except ValueError:
        pass
    if sum(map(looks_like_date, cells)) >= 0.5 * len(cells):
        return Kind.DATES
    if sum(bool(CLOCK.fullmatch(cell)) for cell in cells) > 0.5 * len(cells):
        return Kind.CLOCKS
    numbers = {cell for cell in cells if marks_of(cell)}
    words = set(cells) - numbers
    if (
        not numbers
        or all(map(_ADDRESS.fullmatch, numbers))
        or (words and suggests_key(column.name))
    ):
        return Kind.WORDS
    # Failed polls repeat a word or two, however many they are.
    return Kind.NUMBERS if len(numbers) >= len(words) or len(words) <= 2 else Kind.WORDS


def sampled_numbers(column: Column) -> list[float]:
    """Those of the sample that are plain numbers."""
    plain = (cell.replace(",", ".") for cell in column.sample)
    return [
        float(cell) for cell in plain if re.fullmatch(r"-?[0-9]{1,20}(\.[0-9]*)?(e\+\d\d)?", cell)
    ]


def holds_whole_numbers(column: Column) -> bool:
    numbers = sampled_numbers(column)
    return len(numbers) == len(column.sample) > 0 and not any(number % 1 for number in numbers)
