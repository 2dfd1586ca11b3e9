"""The one step that decides what is time, what names a series, what is a value, and the rest."""

from dataclasses import dataclass, field
from difflib import get_close_matches

import pandas as pd

from gpuad.core.errors import InputError, UnknownFormat, listing
from gpuad.io.options import Names, Options
from gpuad.io.tables import headings
from gpuad.io.tables.cells import Column, Table
from gpuad.io.tables.headings import heading
from gpuad.io.tables.keys import (
    MAX_CANDIDATES,
    Split,
    find_numbered_keys,
    names_series,
    repeats_with_other_values,
)
from gpuad.io.tables.kinds import Kind, holds_whole_numbers, sampled_numbers
from gpuad.io.tables.time_columns import TimeColumns
from gpuad.io.units import parse_unit

MAX_STATE_CODE = 7  # as in ifOperStatus


@dataclass
class Roles:
    """Column positions. A wide table has no `series`."""

    time: list[int]
    series: list[int] = field(default_factory=list)
    values: list[int] = field(default_factory=list)
    unit: int | None = None
    ignored: dict[int, str] = field(default_factory=dict)  # with what each was taken for
    guessed: bool = False  # whether any role went against a column's name or kind

    def describe(self, names: list[str]) -> str:
        def quoted(places: list[int]) -> str:
            return listing((repr(names[place]) for place in places), 4)

        parts = [f"time from {quoted(self.time)}"]
        if self.series:
            parts += [f"series named by {quoted(self.series)}", f"values {quoted(self.values)}"]
        else:
            parts.append(f"series {quoted(self.values)}")
        if self.ignored:
            left = (f"{names[place]!r} ({what})" for place, what in sorted(self.ignored.items()))
            parts.append(f"ignored {listing(left)}")
        return "; ".join(parts)


def find_columns(table: Table, wanted: Names, flag: str) -> list[int]:
    """The positions of the columns that a flag names, singly or joined by commas."""
    names = table.names
    plain = {key(name): i for key in (heading, str.casefold, str) for i, name in enumerate(names)}
    given = [wanted] if isinstance(wanted, str) else list(wanted or ())
    places = []
    for name in (part for text in given for part in ([text] if text in plain else text.split(","))):
        spellings = (key(name.strip()) for key in (str, str.casefold, heading))
        if (place := next((plain[each] for each in spellings if each in plain), None)) is None:
            near = "".join(f" (nearest: {n!r})" for n in get_close_matches(name, names[:999], 1))
            raise InputError(
                f"{flag} {name} is not a column{near}. The columns are {listing(names, 20)}."
            )
        places.append(place)
    return list(dict.fromkeys(places))


def find_roles(
    table: Table, kinds: list[Kind], time: TimeColumns, split: Split, options: Options
) -> Roles:
    """The roles of all but the time. The `split` has all rows in one group."""
    roles = Roles(time.parts, find_columns(table, options.series, "--series"))
    roles.values = find_columns(table, options.value, "--value")
    given = [*roles.time, *roles.series, *roles.values]
    if len(set(given)) < len(given):
        raise InputError("--time, --series and --value must name different columns.")
    free = {i: table.columns[i] for i in sorted(set(range(len(kinds))) - set(given))}
    for place, column in list(free.items()):
        what = _plainly_unused(column, kinds[place], before_time=place < time.parts[0])
        if place in time.spare or (what and (len(free) > 1 or roles.values)):
            roles.ignored[place] = what or "another time"
            del free[place]
        elif kinds[place] is Kind.WORDS and _holds_units(column):
            roles.unit = place
            del free[place]
    numbers = {i: column for i, column in free.items() if kinds[i] is not Kind.WORDS}
    words = {i: column for i, column in free.items() if kinds[i] is Kind.WORDS}
    if not numbers and not roles.values:
        raise _no_values(table, words)
    if not roles.series and options.layout != "wide":
        _find_series(roles, words, numbers, split, options.layout == "long")
    measured = [place for place in numbers if place not in roles.series]
    if not (roles.values or options.layout):
        labels = [p for p in measured[:MAX_CANDIDATES] if _is_identifier(numbers[p])]
        if len(labels) < len(measured) / 2:
            measured = [place for place in measured if place not in labels]
            roles.ignored |= dict.fromkeys(labels, "an identifier")
    roles.values = roles.values or measured
    left = sorted(set(free) - {*roles.series, *roles.values, *roles.ignored})
    roles.ignored |= {place: "text" if place in words else "not in --value" for place in left}
    roles.guessed |= any(what != "not in --value" for what in roles.ignored.values())
    if options.layout == "long" and not roles.series:
        raise InputError("--layout long needs a time, a name and a numeric value in each row.")
    settled = options.series or options.layout or options.step
    if not settled and _may_repeat(split, [table.columns[place] for place in roles.series]):
        split = split.by(*(table.columns[place] for place in roles.series))
        if repeats_with_other_values(split, table.columns[roles.values[-1]]):
            raise InputError(
                "times repeat with different values. Name the columns that tell the series apart "
                "with --series, or give a --step over which to average the rows."
            )
    return roles


def _find_series(
    roles: Roles, words: dict[int, Column], numbers: dict[int, Column], split: Split, long: bool
) -> None:
    spare = len(numbers) - (not roles.values)
    named = [i for i, column in words.items() if heading(column.name) in headings.SERIES]
    # Of these, a series that happens to be called "flow" or "link" has fractions.
    numbered = [i for i, column in numbers.items() if heading(column.name) in headings.SERIES]
    numbered = [i for i in numbered if holds_whole_numbers(numbers[i]) and _recurs(numbers[i])]
    keys = named + (numbered if len(numbered) <= spare else [])
    columns = words | numbers
    doubtful = [place for place in words if place not in keys][:MAX_CANDIDATES]
    others = {place: column for place, column in numbers.items() if place not in keys}
    spare -= len(numbers) - len(others)
    if spare > 0:
        recurring = [words[place] for place in doubtful if _recurs(words[place])]
        found = find_numbered_keys(others, split, [columns[p] for p in keys] + recurring, spare)
        keys, roles.guessed = keys + found, bool(found)
    keys += _naming_words(
        {place: words[place] for place in doubtful}, [columns[p] for p in keys], split
    )
    is_constant = all(len(columns[place].labels[1]) == 1 for place in keys)
    if is_constant and not long and not any(headings.suggests_key(columns[p].name) for p in keys):
        keys = []
    roles.series = sorted(keys) or (list(numbers)[: max(spare, 0)] if long else [])


def _naming_words(doubtful: dict[int, Column], keys: list[Column], split: Split) -> list[int]:
    """Without the states. The likeliest go first, so that no name is dropped in their place."""
    order = sorted(
        doubtful, key=lambda place: (headings.suggests_key(doubtful[place].name), -place)
    )
    for place in order:
        column, others = doubtful[place], [doubtful[other] for other in order if other != place]
        # Two columns that say the same would each seem to add nothing.
        if not headings.suggests_description(column.name):
            others = [each for each in others if (each.labels[0] != column.labels[0]).any()]
        if not names_series(column, split.by(*keys, *others)):
            return _naming_words({p: doubtful[p] for p in order if p != place}, keys, split)
    return order


def _may_repeat(split: Split, keys: list[Column]) -> bool:
    """A quick count, which spares most files a sort."""
    head = slice(0, 20_000 if keys else None)
    rows = pd.DataFrame(dict(enumerate([split.at[head], *(key.labels[0][head] for key in keys)])))
    return bool(rows.duplicated().any())


def _recurs(column: Column) -> bool:
    """Whether it could name series: its cells repeat, or the table is too short to tell."""
    return len(column.labels[1]) <= max(len(column.cells) / 2, 1) or len(column.cells) <= 3


def _plainly_unused(column: Column, kind: Kind, before_time: bool) -> str | None:
    """What a column is, if it can be neither a name nor a value."""
    name = heading(column.name)
    if kind in (Kind.DATES, Kind.CLOCKS):
        return "another time"
    if name in headings.REMARK:
        return "remarks"
    if kind is Kind.WORDS:
        # With several states, the rows' times show whether they name series, as counts by state do.
        is_state = (
            headings.suggests_status(column.name)
            or "".join(column.sample[:1]).lower() in headings.STATES
        )
        return "a state" if is_state and len(column.labels[1]) == 1 else None
    if headings.suggests_status(column.name) and holds_whole_numbers(column):
        return "a state" if max(sampled_numbers(column)) <= MAX_STATE_CODE else None
    if (name in headings.ROW_NUMBER or before_time) and _counts_rows(column, name):
        return "row numbers"
    return None


def _counts_rows(column: Column, name: str) -> bool:
    if not holds_whole_numbers(column) or len(column.labels[1]) < len(column.cells):
        return False
    numbers = sampled_numbers(column)
    is_each = abs(numbers[-1] - numbers[0]) == len(column.cells) - 1
    is_sorted = numbers in (sorted(numbers), sorted(numbers, reverse=True))
    if name in ("", "id", "rowid", "unnamed0") and len(column.cells) > 3:
        return is_sorted or name != "id" or max(numbers) <= 2 * len(column.cells)
    return is_each and is_sorted and len(numbers) > 2


def _is_identifier(column: Column) -> bool:
    return headings.suggests_identifier(column.name) and holds_whole_numbers(column)


def _holds_units(column: Column) -> bool:
    return heading(column.name) in headings.UNIT and any(map(parse_unit, column.sample))


def _no_values(table: Table, words: dict[int, Column]) -> InputError:
    if not words:
        return UnknownFormat("the header must name a time column and at least one series.")
    last = list(words.values())[-1]
    shown = "".join(last.sample[:1])[:40]
    return UnknownFormat(
        f"no column holds numbers: {last.name!r} has {shown!r}. The columns are "
        f"{listing(table.names, 20)}. Export the measured values too."
    )
