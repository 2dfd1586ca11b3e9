"""Which columns name the series of a long table. The right ones give each series even steps."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from gpuad.core.errors import InputError
from gpuad.io.tables import headings
from gpuad.io.tables.cells import Column
from gpuad.io.tables.kinds import holds_whole_numbers

# A gap is even if it is within this share of the usual one.
EVEN_SHARE = 0.25
# The series are told apart once this share of their gaps is even.
SETTLED_EVENNESS = 0.8
# A name changes from poll to poll at least this often, and a state less.
MIN_SWITCH_SHARE = 0.1
MAX_REPEATED_SHARE = 0.3
MAX_CANDIDATES = 30
MAX_ROUND_TICKS = pd.Timedelta(minutes=15).value


@dataclass(frozen=True)
class Split:
    """The rows, divided into series by some columns."""

    times: np.ndarray  # the distinct ones, as numbers
    at: np.ndarray  # each row's, among those
    groups: np.ndarray

    def by(self, *columns: Column) -> "Split":
        groups = self.groups
        for codes, labels in (column.labels for column in columns):
            groups = pd.factorize(groups.astype(np.int64) * len(labels) + codes)[0]
        return Split(self.times, self.at, groups)

    @cached_property
    def ticks(self) -> np.ndarray:
        """Each row's time."""
        return np.asarray(self.times[self.at])

    @property
    def count(self) -> int:
        return int(self.groups.max()) + 1

    def neighbours(self) -> tuple[np.ndarray, np.ndarray]:
        """Each pair of rows that follow each other in a series."""
        order = np.lexsort((self.ticks, self.groups))
        same = np.diff(self.groups[order]) == 0
        return order[:-1][same], order[1:][same]

    def measure(self) -> tuple[float, float]:
        """The share of rows that repeat their series' time, and of those an even gap after it."""
        earlier, later = self.neighbours()
        gaps, pairs = self.ticks[later] - self.ticks[earlier], max(len(earlier), 1)
        moved = gaps[gaps > 0]
        usual = np.quantile(moved, 0.5, method="lower") if len(moved) else 0
        even = np.count_nonzero(abs(moved - usual) <= EVEN_SHARE * usual)
        # Series of one row each have no gaps, and prove nothing.
        weight = min(1, 2 * len(earlier) / len(self.ticks))
        return (len(gaps) - len(moved)) / len(self.ticks), weight * even / pairs


def names_series(column: Column, others: Split) -> bool:
    """Whether a column of words tells series apart, unlike a state, which changes over time."""
    divided = others.by(column)
    if divided.count == others.count:
        return not headings.suggests_description(column.name)
    (repeated, even), (repeated_with, even_with) = others.measure(), divided.measure()
    if repeated - repeated_with > 0.01:
        return True
    earlier, later = others.neighbours()
    codes = column.labels[0]
    switches = np.mean(codes[earlier] != codes[later]) if len(earlier) else 0
    return bool(switches >= MIN_SWITCH_SHARE and even_with >= even - 0.02)


def find_numbered_keys(
    candidates: dict[int, Column], split: Split, known: list[Column], spare: int
) -> list[int]:
    """Up to `spare` columns of whole numbers that name series, beside the `known` ones."""
    keys = list[int]()
    first = list(candidates.items())[:MAX_CANDIDATES]
    if not (usable := [item for item in first if holds_whole_numbers(item[1])]):
        return keys
    split = split.by(*known)
    for place, column in usable:
        may_be = headings.suggests_key(column.name) and len(keys) < spare
        if may_be and split.by(column).count > split.count and names_series(column, split):
            keys.append(place)
            split = split.by(column)
    if split.measure()[1] >= SETTLED_EVENNESS:
        for place, column in usable if len(keys) < spare else ():
            if place not in keys and _takes_turns(column, split):
                raise InputError(
                    f"{column.name!r} may name series that are polled in turn, or be a series. "
                    f"Give --series {column.name}, or --layout wide."
                )
        return keys
    rest = {p: c for p, c in usable if p not in keys and _has_few_values(c)}
    while rest and len(keys) < spare and (now := split.measure())[1] < SETTLED_EVENNESS:
        tried = {place: split.by(column) for place, column in rest.items()}
        measures = {place: each.measure() for place, each in tried.items()}
        settling = [place for place, (_, even) in measures.items() if even >= SETTLED_EVENNESS]
        settling = [place for place in settling if _is_complete(tried[place])]
        if len({tried[place].count for place in settling}) > 1 or (
            settling and len(settling) >= len(candidates) - len(keys)
        ):
            raise InputError(
                f"{rest[settling[0]].name!r} or {rest[settling[-1]].name!r} may name the series. "
                "Say which with --series, and what to read with --value."
            )
        better = [p for p, (repeated, _) in measures.items() if repeated < now[0] - 0.01]
        better = [p for p in better if _is_complete(tried[p])]
        if not (chosen := (settling or sorted(better, key=lambda p: tried[p].count))[:1]):
            break
        keys += chosen
        split = tried[chosen[0]]
        del rest[chosen[0]]
    return keys


def repeats_with_other_values(split: Split, values: Column) -> bool:
    """Whether many rows give their series another value for a time that it has."""
    earlier, later = split.neighbours()
    same_time = split.ticks[earlier] == split.ticks[later]
    if same_time.sum() <= MAX_REPEATED_SHARE * len(split.ticks) or same_time.sum() < 4:
        return False
    codes = values.labels[0]
    return bool(np.mean(codes[earlier[same_time]] != codes[later[same_time]]) > 0.5)


def _takes_turns(column: Column, split: Split) -> bool:
    """Whether each of its values comes back at even gaps, as often as pollers visit."""
    is_timed = split.ticks.max() > 1000 * MAX_ROUND_TICKS
    of_the_clock = headings.heading(column.name) in {*headings.MINUTE, "second", "sec"}
    if not is_timed or of_the_clock or not _has_few_values(column):
        return False
    divided = split.by(column)
    earlier, later = divided.neighbours()
    if (
        divided.count == split.count
        or len(earlier) < 2 * divided.count
        or not _is_complete(divided)
    ):
        return False
    gap = np.median(split.ticks[later] - split.ticks[earlier])
    switches = np.mean(np.subtract(*(column.labels[0][rows] for rows in split.neighbours())) != 0)
    return bool(gap <= MAX_ROUND_TICKS and switches > 0.9 and divided.measure()[1] > 0.9)


def _has_few_values(column: Column) -> bool:
    return 1 < len(column.labels[1]) <= len(column.cells) / 2


def _is_complete(split: Split) -> bool:
    """Whether its series are about equally long, as those of a measured count would not be."""
    sizes = np.bincount(split.groups)
    return bool(sizes[sizes >= 0.7 * sizes.max()].sum() >= 0.8 * sizes.sum())
