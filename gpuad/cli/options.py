"""Options that several commands share."""

import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from gpuad.api.registry import DEFAULT_METHOD, methods
from gpuad.core.errors import InputError
from gpuad.io.tables.numbers import split_number


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


RoutingOption = Annotated[
    Path | None,
    typer.Option(help="A table: a link column, then a column per flow. Omit for direct series."),
]
PeriodOption = Annotated[
    str | None, typer.Option(help="Steps in a cycle: 96, or 24,7. By default, from the times.")
]
UnitOption = Annotated[
    str | None,
    typer.Option(help="What all series measure, such as bit/s: larger changes matter more."),
]
BudgetOption = Annotated[
    float | None, typer.Option(help="The budget for the whole network. By default 0.5.")
]
RateOption = Annotated[
    float | None, typer.Option(help="Instead of a budget: the share of normal cells to flag.")
]
MethodOption = Annotated[str, typer.Option(help=f"One of {', '.join(methods())}.")]
DeviceOption = Annotated[str, typer.Option(help="auto, cpu, cuda or cuda:N.")]
SeedOption = Annotated[int, typer.Option(help="The same seed gives the same answer.")]
FormatOption = Annotated[Format, typer.Option("--format", help="What to print.")]
SettingsOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="A setting of the method. Repeatable."),
]


def parse_settings(assignments: list[str] | None) -> dict[str, Any]:
    """Read `name=value` pairs. Values are numbers, booleans, lists, or else text."""
    settings = {}
    for assignment in assignments or []:
        name, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"--set takes NAME=VALUE, such as rank=10, not {assignment!r}.")
        try:
            value = json.loads(text.lower())
        except json.JSONDecodeError:
            value = text
        settings[name.strip().replace("-", "_")] = value
    return settings


def parse_windows(texts: list[str] | None) -> list[tuple[str, str]]:
    """Read `START..END` or `START/END`."""
    windows = []
    for text in texts or []:
        edges = [edge.strip() for edge in text.split(".." if ".." in text else "/")]
        if len(edges) != 2 or not all(edges):
            raise InputError(
                f"--ignore takes START..END, such as 2026-03-02T01:00..2026-03-03, not {text!r}."
            )
        windows.append((edges[0], edges[1]))
    return windows


def parse_period(text: str | None) -> tuple[int, ...] | None:
    """Read `96` or `24,7`."""
    try:
        return None if text is None else tuple(int(cycle) for cycle in text.split(","))
    except ValueError:
        raise InputError(f"--period takes steps, such as 96 or 24,7, not {text!r}.") from None


def refuse_with_model(method: str, **given: object) -> None:
    """Refuse the options that were given, as a model would ignore them."""
    for name, value in (given | {"method": method != DEFAULT_METHOD}).items():
        if value:
            flag = name.replace("_", "-")
            raise InputError(f"--{flag} does not go with --model, which settles it. Leave it out.")


def parse_size(text: str | float) -> float:
    """A number, which may end in k, M, G or T, as the events' sentences write it.

    >>> parse_size("1.5M"), parse_size("2e3")
    (1500000.0, 2000.0)
    """
    number, unit = split_number(str(text))
    if unit and unit.base:
        raise typer.BadParameter(f"leave out {unit.text}. The size is in the input's units.")
    try:
        return float(number) * (unit.factor if unit else 1)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is no size. Write it as 5e8 or 500M.") from None


MIN_SIZE: dict[str, Any] = {
    "help": "Leave out smaller events, in the input's units. 5M is 5e6.",
    "parser": parse_size,
    "metavar": "SIZE",
}
