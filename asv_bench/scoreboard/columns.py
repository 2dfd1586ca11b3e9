"""The page's tables: which scenarios each column averages, and who is left out of it."""

from collections.abc import Iterator
from dataclasses import dataclass

from .entrants import STEPWISE, UNTUNED


@dataclass(frozen=True)
class Column:
    """One figure of a protocol, over the same scenarios for every method."""

    protocol: str
    numbers: range
    figure: str = "AUC"
    part: str = ""  # which part of the protocol, if it has several columns


@dataclass(frozen=True)
class Table:
    title: str
    routed: bool
    columns: tuple[Column, ...]

    @property
    def entrants(self) -> list[str]:
        """The untuned entrants that take this kind of input."""
        return [name for name, each in UNTUNED.items() if each.takes_routing or not self.routed]


@dataclass(frozen=True)
class Omission:
    entrants: tuple[str, ...]
    protocols: tuple[str, ...]
    reason: str


def _first(counts: dict[str, int], figure: str = "AUC") -> tuple[Column, ...]:
    return tuple(Column(protocol, range(count), figure) for protocol, count in counts.items())


KEPT_BACK = "kept back"
FIGURE_NAMES = {"sum": "events found"}
MATRICES = (
    "tm-random",
    "tm-random-exponential",
    "tm-random-week",
    "tm-random-geant",
    "tm-structured",
    "tm-structured-geant",
)

# The counts fit the whole run into about 40 minutes on two cores.
TABLES = (
    Table(
        "Generated link loads",
        routed=True,
        columns=_first(
            {"s1": 20, "s2": 40, "sa": 20, "s2-8": 20, "s2-16": 10, "s2-32": 3}
            | {"kasai": 1, "kasai-50": 1}
        ),
    ),
    Table(
        "Abilene's link loads",
        routed=True,
        columns=_first(
            {"abilene": 11, "abilene-events": 11, "abilene-events-50": 4, "abilene-events-30": 4}
            | {"kasai-abilene": 3, "kasai-abilene-50": 3}
        ),
    ),
    Table("Traffic matrices", routed=False, columns=_first(dict.fromkeys(MATRICES, 1), "TPR")),
    Table(
        "Other series",
        routed=False,
        columns=(
            Column("contiguous", range(5)),
            Column("smd", range(13)),
            Column("smd", range(1, 13, 2), part=KEPT_BACK),
            Column("nyc", range(1), "sum"),
            Column("nyc", range(1), f"sum {KEPT_BACK}", part=KEPT_BACK),
        ),
    ),
)

OMISSIONS = (
    Omission(
        ("tbsca", *STEPWISE, "tensorly-robust-pca"),
        ("smd",),
        "each would add minutes on these 13 long traces",
    ),
)


def is_left_out(entrant: str, protocol: str) -> bool:
    return any(entrant in each.entrants and protocol in each.protocols for each in OMISSIONS)


def filled_cells() -> Iterator[tuple[str, Column]]:
    """Each untuned entrant with each column that it has a figure in."""
    for table in TABLES:
        for column in table.columns:
            for entrant in table.entrants:
                if not is_left_out(entrant, column.protocol):
                    yield entrant, column
