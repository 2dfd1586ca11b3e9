"""From the files and flags of a command to tables."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

from gpuad import io
from gpuad.cli.output import print_message
from gpuad.core.errors import InputError
from gpuad.io.formats import read_file
from gpuad.io.options import Options
from gpuad.io.topology import Topology as Network


def _flag(help_text: str, *names: str) -> Any:
    return typer.Option(*names, help=help_text, rich_help_panel="Reading files")


Topology = Annotated[
    Path | None, _flag("Edge list, GraphML, GML, SNDlib or Repetita, in place of --routing.")
]
_FLAGS = {
    "time": Annotated[str | None, _flag("The column of times, or DATE,HOUR.")],
    "series": Annotated[list[str] | None, _flag("The columns that name a series: A,B.")],
    "value": Annotated[list[str] | None, _flag("The columns to read: A,B.")],
    "layout": Annotated[str | None, _flag("wide or long, where a table is ambiguous.")],
    "step": Annotated[str | None, _flag("Such as 5min. By default, the series' own.")],
    "counters": Annotated[
        bool | None, _flag("The values are running totals.", "--counters/--no-counters")
    ],
    "encoding": Annotated[str | None, _flag("Such as cp1250, where the file does not say.")],
    "decimal": Annotated[str | None, _flag("The decimal mark, where numbers are ambiguous.")],
    "date_order": Annotated[str | None, _flag("dmy or mdy, where dates are ambiguous.")],
    "timezone": Annotated[str | None, _flag("Such as Europe/Berlin, for daily cycles.")],
    "keys": Annotated[str | None, _flag("The two fields of flow records that name a flow: A,B.")],
    "sampling_rate": Annotated[int | None, _flag("For flow records that lack one.")],
}


@dataclass(frozen=True)
class FileReader:
    """Reads a command's files as its flags say."""

    options: Options = Options()  # noqa: RUF009

    def loads(self, path: Path, unit: str | None = None) -> pd.DataFrame:
        """Any kind of measurements, converted to `unit` if they state another."""
        table = read_file(path, replace(self.options, unit=unit))
        if table.attrs["reading"] not in table.attrs["notices"]:
            print_message(table.attrs["reading"])
        return table

    def labels(self, path: Path) -> pd.DataFrame:
        """A table with a row per time, whose columns have their own roles."""
        names = ("encoding", "decimal", "date_order", "timezone", "layout")
        return io.read_loads(path, **{name: getattr(self.options, name) for name in names})

    def matrix(self, path: Path) -> pd.DataFrame:
        """A table with a name for each row and column: a routing or a graph."""
        return io.read_routing(path, encoding=self.options.encoding, decimal=self.options.decimal)

    def network(self, routing: Path | None, topology: Path | None) -> tuple[Any, Network | None]:
        """The routing or the topology, if either is given."""
        if routing and topology:
            raise InputError("Give --routing or --topology, not both.")
        if topology:
            return None, io.read_topology(topology, encoding=self.options.encoding)
        return self.matrix(routing) if routing else None, None


def reads_files(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags for reading, which reach it as one argument, `reading`."""
    return with_flags(command, "reading", _FLAGS, lambda **given: FileReader(Options(**given)))


def with_flags(
    command: Callable[..., None], name: str, flags: dict[str, Any], make: Callable[..., Any]
) -> Callable[..., None]:
    """The command with these `flags`, by their types, from which `make` makes its `name`."""

    @wraps(command)
    def run(**given: Any) -> None:
        own = {flag: given.pop(flag) for flag in flags}
        command(**given, **{name: make(**own)})

    keyword = inspect.Parameter.KEYWORD_ONLY
    kept = [p for p in inspect.signature(command).parameters.values() if p.name != name]
    added = [
        inspect.Parameter(flag, keyword, default=None, annotation=kind)
        for flag, kind in flags.items()
    ]
    run.__signature__ = inspect.Signature([*kept, *added])  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in (*kept, *added)}
    return run
